"""Runs the core in real time, between the drivers, the record and whoever gives commands."""
