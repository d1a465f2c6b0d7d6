"""Remote I/O blocks and their watchdogs."""
