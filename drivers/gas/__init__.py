"""Gas mass flow meters and controllers."""
