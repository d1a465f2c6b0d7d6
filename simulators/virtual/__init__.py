"""The production core against the simulated plant, in virtual time."""
