"""A link with the stand-ins on it: framing, time on the wire, quirks and link faults."""

import asyncio
from collections import deque
from dataclasses import dataclass, field

from simulators.devices.base import StandIn, TextStandIn
from simulators.devices.endpoints import Peer, PortLink, SerialLink
from simulators.devices.modbus import ModbusStandIn, RtuFramer, TcpFramer
from simulators.devices.quirks import UNASKED_EVERY_S, Distortion, Quirk

_BITS_PER_BYTE = 10
_TURNAROUND_S = 0.002
_BACKLOG_FRAMES = 50
_MAX_QUEUE_S, _MAX_STREAM_LAG_S = 2.0, 0.03
_ANY_UNIT = (0, 255)  # over TCP the address alone picks the device


@dataclass
class Drop:
    """One device's place on a port."""

    device: StandIn
    line: Distortion
    loses_next_frame: bool = False
    unasked_s: float = 0.0
    recent: deque[bytes] = field(default_factory=lambda: deque(maxlen=_BACKLOG_FRAMES))


@dataclass
class _Conversation:
    framer: RtuFramer | TcpFramer
    busy_until_s: float = 0.0


class Port:
    def __init__(self, link: PortLink, *, modbus_tcp: bool) -> None:
        self.link = link
        self.modbus_tcp = modbus_tcp
        self.drops: list[Drop] = []
        self.is_open = False
        self._conversations: dict[Peer, _Conversation] = {}

    def open(self) -> None:
        if not self.is_open:
            self.link.open(self)
            self.is_open = True

    def close(self) -> None:
        self.link.close()
        self.is_open = False

    def joined(self, peer: Peer) -> None:
        self._conversations[peer] = _Conversation(TcpFramer() if self.modbus_tcp else RtuFramer())
        for drop in self.drops:
            if Quirk.BACKLOG in drop.line.quirks:
                peer.send(b"".join(drop.recent))

    def left(self, peer: Peer) -> None:
        del self._conversations[peer]

    def heard(self, peer: Peer, data: bytes) -> None:
        if any(Quirk.ECHO in drop.line.quirks for drop in self.drops):
            peer.send(data)
        awake = [
            drop
            for drop in self.drops
            if not drop.device.silent and self.link.runs_at(drop.device.baudrate)
        ]
        for drop in awake:
            if isinstance(drop.device, TextStandIn):
                for reply in drop.device.hear(data):
                    self._send(peer, drop, reply, asked_bytes=len(data))
        if any(isinstance(drop.device, ModbusStandIn) for drop in awake):
            self._answer_modbus(peer, data, awake)

    def tick(self) -> None:
        for drop in self.drops:
            device = drop.device
            frames = [device.tick()]
            if Quirk.UNASKED in drop.line.quirks and device.field.clock() > drop.unasked_s:
                drop.unasked_s = device.field.clock() + UNASKED_EVERY_S
                frames.append(device.unasked())
            for frame in filter(None, frames):
                if not device.silent:
                    drop.recent.append(frame)
                    for peer in self._conversations:
                        self._send(peer, drop, frame)

    def _answer_modbus(self, peer: Peer, data: bytes, awake: list[Drop]) -> None:
        framer = self._conversations[peer].framer
        for request in framer.feed(data):
            to_any = self.modbus_tcp and len(self.drops) == 1 and request.unit_id in _ANY_UNIT
            for drop in awake:
                device = drop.device
                if isinstance(device, ModbusStandIn) and (
                    to_any or request.unit_id == device.unit_id
                ):
                    pdu = device.answer(request.pdu, peer.client)
                    if self.modbus_tcp and device.garbled:
                        # TCP delivers what was sent, so here it is the gateway that talks nonsense.
                        pdu = bytes([pdu[0], 2, 0xFF, 0xFF])
                    reply = framer.frame(request, pdu)
                    self._send(peer, drop, reply, asked_bytes=len(request.pdu) + 3)

    def _send(self, peer: Peer, drop: Drop, frame: bytes, asked_bytes: int = 0) -> None:
        if drop.loses_next_frame:
            drop.loses_next_frame = False
            return
        device = drop.device
        if not self.link.runs_at(device.baudrate):
            frame = bytes(0x80 | byte * 37 & 0xFE for byte in frame)
        elif device.garbled and not self.modbus_tcp:
            frame = drop.line.garble(frame)
        loop = asyncio.get_running_loop()
        now_s = loop.time()
        conversation = self._conversations[peer]
        # An indicator that outruns its baud rate leaves readings out; only a server keeps them.
        queued = asked_bytes or Quirk.BACKLOG in drop.line.quirks
        if conversation.busy_until_s > now_s + (_MAX_QUEUE_S if queued else _MAX_STREAM_LAG_S):
            return
        # A real port takes its own time, and Ethernet next to none.
        paced = not self.modbus_tcp and not isinstance(self.link, SerialLink)
        byte_s = _BITS_PER_BYTE / device.baudrate if paced else 0.0
        ready_s = now_s + (asked_bytes * byte_s + _TURNAROUND_S if paced and asked_bytes else 0.0)
        if asked_bytes and device.answer_s:  # it works on one question at a time
            ready_s = max(ready_s, conversation.busy_until_s) + device.answer_s
        for delay_s, piece in drop.line.pieces(frame, reply=asked_bytes > 0, now_s=now_s):
            due_s = max(ready_s + delay_s, conversation.busy_until_s) + len(piece) * byte_s
            if due_s <= now_s:
                peer.send(piece)
            else:
                # Timers that are due together may fire in any order.
                conversation.busy_until_s = due_s + 1e-6
                loop.call_at(due_s, peer.send, piece)
