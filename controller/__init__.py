"""The fill controller behind the `fuelctl` command.

`__version__` is the only public Python name. Every module below is private: programs use the
commands, their JSON and the OPC UA nodes.
"""

__all__ = ["__version__"]
__version__ = "0.1.0"
