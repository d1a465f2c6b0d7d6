"""What a `port` in the site file names."""

from typing import Literal, NamedTuple
from urllib.parse import urlsplit

MODBUS_TCP_PORT = 502


class SerialFormat(NamedTuple):
    baudrate: int
    bytesize: int
    parity: str
    stopbits: int

    def __str__(self) -> str:
        return f"{self.baudrate} {self.bytesize}{self.parity}{self.stopbits}"

    @property
    def byte_s(self) -> float:
        return (1 + self.bytesize + (self.parity != "N") + self.stopbits) / self.baudrate


class Endpoint(NamedTuple):
    kind: Literal["serial", "socket", "tcp"]
    name: str
    host: str = ""
    number: int = 0


def parse_port(port: str) -> Endpoint:
    """Raises ValueError with the forms that are allowed."""
    port = port.strip()
    forms = "a device such as /dev/ttyUSB0 or COM3, socket://HOST:PORT or tcp://HOST:PORT"
    if not port or not port.isprintable():
        raise ValueError(f"give {forms}")
    if "://" not in port:
        return Endpoint("serial", port)
    try:
        url = urlsplit(port)
        number = MODBUS_TCP_PORT if url.port is None and url.scheme == "tcp" else url.port
        host = url.hostname or ""
        host.encode("idna")
    except ValueError:
        raise ValueError(f"{port!r} has a bad host or port number; give {forms}") from None
    extras = url.path.strip("/") or url.query or url.fragment or url.username
    if url.scheme not in ("socket", "tcp") or not host or not number or extras:
        raise ValueError(f"{port!r} is not {forms}")
    name = f"{url.scheme}://{f'[{host}]' if ':' in host else host}:{number}"
    return Endpoint("tcp" if url.scheme == "tcp" else "socket", name, host, number)
