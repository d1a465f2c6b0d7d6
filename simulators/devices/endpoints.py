"""Where a stand-in can be reached: a pty, a real serial port, or a port on the loopback address."""

import asyncio
import contextlib
import os
import socket
import termios
import tty
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

import serial

from controller.errors import InputError
from simulators.devices.modbus import Client

LOOPBACK = "127.0.0.1"


class Peer:
    """One end of a conversation. What it cannot take at once is lost, as on a serial line."""

    def __init__(self, descriptor: int, client: Client) -> None:
        self.descriptor: int | None = descriptor
        self.client = client

    def send(self, data: bytes) -> None:
        if self.descriptor is not None:
            with contextlib.suppress(OSError):
                os.write(self.descriptor, data)


class LinkListener(Protocol):
    def joined(self, peer: Peer) -> None: ...
    def heard(self, peer: Peer, data: bytes) -> None: ...
    def left(self, peer: Peer) -> None: ...


class PortLink:
    """Opening a link again after closing it gives the same address."""

    address: str  # as a site file spells it

    def __init__(self) -> None:
        self._closers: dict[Peer, Callable[[], None]] = {}
        self._listener: LinkListener | None = None

    def open(self, listener: LinkListener) -> None:
        self._listener = listener

    def close(self) -> None:
        for peer in list(self._closers):
            self._drop(peer)

    def reset_connections(self) -> None:
        """What a reboot does to a device with its own network port."""

    def runs_at(self, baudrate: int) -> bool:
        return True

    def _serve(self, descriptor: int, client: Client, closer: Callable[[], None]) -> None:
        os.set_blocking(descriptor, False)
        peer = Peer(descriptor, client)
        self._closers[peer] = closer
        asyncio.get_running_loop().add_reader(descriptor, self._read, peer, descriptor)
        if self._listener:
            self._listener.joined(peer)

    def _read(self, peer: Peer, descriptor: int) -> None:
        try:
            data = os.read(descriptor, 4096)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._drop(peer)
        elif self._listener:
            self._listener.heard(peer, data)

    def _drop(self, peer: Peer) -> None:
        if peer.descriptor is not None:
            asyncio.get_running_loop().remove_reader(peer.descriptor)
        peer.descriptor = None
        self._closers.pop(peer)()
        if self._listener:
            self._listener.left(peer)


class PtyLink(PortLink):
    """Reached through a symbolic link, which keeps its name as a udev rule would."""

    def __init__(self, path: Path, baudrate: int) -> None:
        super().__init__()
        self.address = str(path)
        self._path = path
        self._baudrate = baudrate
        self._far_end = -1

    def open(self, listener: LinkListener) -> None:
        super().open(listener)
        # The far end stays open here too, or this end would fail whenever no client has it open.
        near_end, self._far_end = os.openpty()
        tty.setraw(self._far_end)
        attributes = termios.tcgetattr(self._far_end)
        attributes[4] = attributes[5] = _speed(self._baudrate)
        termios.tcsetattr(self._far_end, termios.TCSANOW, attributes)
        self._path.parent.mkdir(exist_ok=True)
        self._path.unlink(missing_ok=True)
        self._path.symlink_to(os.ttyname(self._far_end))
        self._serve(near_end, Client(), lambda: self._remove(near_end))

    def runs_at(self, baudrate: int) -> bool:
        return bool(termios.tcgetattr(self._far_end)[5] == _speed(baudrate))

    def _remove(self, near_end: int) -> None:
        self._path.unlink(missing_ok=True)
        os.close(near_end)
        os.close(self._far_end)


class SerialLink(PortLink):
    """A real port, 8N1, with a cable to the controller's."""

    def __init__(self, own_port: str, controller_port: str, baudrate: int) -> None:
        super().__init__()
        self.address = controller_port
        self._own_port = own_port
        self._baudrate = baudrate

    def open(self, listener: LinkListener) -> None:
        super().open(listener)
        try:
            port = serial.Serial(self._own_port, self._baudrate, timeout=0, exclusive=True)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot put a stand-in on {self._own_port}: {error}") from error
        self._serve(port.fileno(), Client(), port.close)


class SocketLink(PortLink):
    def __init__(self, scheme: str) -> None:
        super().__init__()
        self._scheme = scheme
        self._port = 0
        self._server: socket.socket | None = None

    def open(self, listener: LinkListener) -> None:
        super().open(listener)
        self._server = server = socket.create_server((LOOPBACK, self._port))
        server.setblocking(False)
        self._port = server.getsockname()[1]
        self.address = f"{self._scheme}://{LOOPBACK}:{self._port}"
        asyncio.get_running_loop().add_reader(server, self._accept, server)

    def close(self) -> None:
        if self._server:
            asyncio.get_running_loop().remove_reader(self._server)
            self._server.close()
            self._server = None
        super().close()

    def reset_connections(self) -> None:
        if self._scheme == "tcp":
            super().close()

    def _accept(self, server: socket.socket) -> None:
        try:
            connection, address = server.accept()
        except OSError:
            return
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._serve(connection.fileno(), Client(*address), connection.close)


def _speed(baudrate: int) -> int:
    return int(getattr(termios, f"B{baudrate}"))
