"""Readiness and the watchdog, told to systemd through NOTIFY_SOCKET. Without one, nothing."""

import contextlib
import os
import socket

_FEED_S = 0.25


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) if address else None
        if self._socket:
            self._socket.setblocking(False)
        self._fed_s = -_FEED_S

    def tell(self, state: str) -> None:
        if self._socket:
            # The scan must not wait for systemd, nor fail with it.
            with contextlib.suppress(OSError):
                self._socket.sendto(state.encode(), self._address)

    def feed_watchdog(self, now_s: float) -> None:
        if now_s - self._fed_s >= _FEED_S:
            self._fed_s = now_s
            self.tell("WATCHDOG=1")

    def close(self) -> None:
        if self._socket:
            self._socket.close()
