"""The `fuelctl` commands."""
