"""What goes on paper: the load certificate and its plots. Never imported by the control process."""
