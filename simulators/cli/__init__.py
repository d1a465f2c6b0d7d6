"""The `fuelsim` commands."""
