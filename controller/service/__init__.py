"""The control process as a service: the scan's side of the link to OPC UA."""
