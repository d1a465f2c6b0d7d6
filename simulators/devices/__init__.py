"""Stand-ins for the instruments, written from the makers' protocols and not from our drivers."""
