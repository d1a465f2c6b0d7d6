"""The device tables of a site file."""
