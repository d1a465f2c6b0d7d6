"""Who may connect: users, trusted client certificates and the server's own identity."""
