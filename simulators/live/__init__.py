"""A simulated stand in real time, behind real ports."""
