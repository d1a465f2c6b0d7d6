"""The operator panel: a web server that is only an OPC UA client of the controller."""
