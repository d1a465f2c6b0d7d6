"""The acceptance suite for a bench with any mix of real and simulated devices."""
