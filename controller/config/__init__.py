"""Site and recipe files: reading, checking, and conversion to the core's settings."""
