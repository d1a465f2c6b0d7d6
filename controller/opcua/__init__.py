"""The OPC UA server, which runs in a process of its own."""
