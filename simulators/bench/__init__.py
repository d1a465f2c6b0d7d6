"""The benchmark of the service: how well its scan keeps time under load."""
