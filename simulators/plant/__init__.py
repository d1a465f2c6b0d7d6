"""The physics of a stand, stepped by elapsed time."""
