"""A Modbus client: pymodbus's frames, on our own bus.

pymodbus's own client takes a late RTU reply for the next one, and cannot share a port with text.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message
from pymodbus.pdu.utils import unpack_bitstring

from drivers.link.bus import HOLD_BACK_S, Bus, Question
from drivers.maps import BitTable, RegisterTable, Value
from drivers.trouble import RefusedError

DEVICE_FAILURE = 4
DEVICE_BUSY = 6

_DECODER = DecodePDU(is_server=False)
_RTU, _TCP = FramerRTU(_DECODER), FramerSocket(_DECODER)
_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
_EXCEPTIONS = {
    1: "it lacks that function; check `driver`",
    2: "no such address; check `driver` and the addresses, which count from 0",
    3: "bad value",
    DEVICE_FAILURE: "device failure",
    DEVICE_BUSY: "busy, or owned by another client",
    10: "the gateway has no path to it; check unit_id",
    11: "it does not answer the gateway; check unit_id and its wiring",
}


class Expected(NamedTuple):
    """How the PDU of a reply begins, and its whole length."""

    start: bytes
    size: int

    @property
    def or_exception(self) -> tuple["Expected", "Expected"]:
        return self, Expected(bytes([self.start[0] | 0x80]), 2)


def find_rtu(heard: bytes, unit_id: int, expected: Expected) -> list[bytes]:
    """The PDU of each whole reply, in order, whatever stands around them."""
    found = []
    for start, size in expected.or_exception:
        head = bytes([unit_id]) + start
        at = heard.find(head)
        while 0 <= at <= len(heard) - size - 3:
            end = at + 1 + size
            if FramerRTU.check_CRC(heard[at:end], int.from_bytes(heard[end : end + 2])):
                found.append((at, heard[at + 1 : end]))
            at = heard.find(head, at + 1)
    return [pdu for _, pdu in sorted(found)]


def find_tcp(heard: bytes, transaction: int, unit_id: int, expected: Expected) -> list[bytes]:
    for start, size in expected.or_exception:
        at = heard.find(struct.pack(">HHHB", transaction, 0, size + 1, unit_id) + start)
        if 0 <= at <= len(heard) - size - 7:
            return [heard[at + 7 : at + 7 + size]]
    return []


def to_number(words: Sequence[int], value: Value) -> float:
    ordered = words if value.word_order == "high-first" else words[::-1]
    (raw,) = struct.unpack(_FORMATS[value.type], struct.pack(f">{len(words)}H", *ordered))
    return float(raw) * value.scale


def to_words(number: float, value: Value) -> list[int]:
    """A number from zero upwards; one that the type cannot hold becomes its largest."""
    raw: float = number / value.scale
    if value.type != "float32":
        raw = min(round(raw), 2 ** (16 * value.words - value.type.startswith("int")) - 1)
    words = list(struct.unpack(f">{value.words}H", struct.pack(_FORMATS[value.type], raw)))
    return words if value.word_order == "high-first" else words[::-1]


def pick(block: Sequence[int], first_address: int, value: Value) -> Sequence[int]:
    """The words of `value` within a block of registers."""
    at = value.address - first_address
    return block[at : at + value.words]


class Modbus:
    """One unit on a bus. A refusal raises RefusedError with the exception code."""

    def __init__(
        self, bus: Bus, unit_id: int, timeout_s: float = 0.2, hold_back_s: float = HOLD_BACK_S
    ) -> None:
        self.bus = bus
        self._unit_id = unit_id
        self._timeout_s = timeout_s
        self._hold_back_s = hold_back_s

    async def registers(
        self, address: int, count: int, table: RegisterTable = "holding"
    ) -> Sequence[int]:
        request = (
            register_message.ReadHoldingRegistersRequest
            if table == "holding"
            else register_message.ReadInputRegistersRequest
        )(address=address, count=count)
        return struct.unpack(f">{count}H", await self._read(request, 2 * count))

    async def register(self, address: int, table: RegisterTable = "holding") -> int:
        return (await self.registers(address, 1, table))[0]

    async def number(self, value: Value, table: RegisterTable = "holding") -> float:
        return to_number(await self.registers(value.address, value.words, table), value)

    async def bits(self, address: int, count: int, table: BitTable) -> Sequence[bool]:
        request = (
            bit_message.ReadCoilsRequest
            if table == "coil"
            else bit_message.ReadDiscreteInputsRequest
        )(address=address, count=count)
        return unpack_bitstring(await self._read(request, (count + 7) // 8))[:count]

    async def write_register(self, address: int, value: int) -> None:
        await self._write(
            register_message.WriteSingleRegisterRequest(address=address, registers=[value])
        )

    async def write_number(self, value: Value, number: float) -> None:
        words = to_words(number, value)
        await self._write(
            register_message.WriteMultipleRegistersRequest(address=value.address, registers=words)
        )

    async def write_coil(self, address: int, on: bool) -> None:
        await self._write(bit_message.WriteSingleCoilRequest(address=address, bits=[on]))

    async def write_coils(self, address: int, bits: Sequence[bool]) -> None:
        await self._write(bit_message.WriteMultipleCoilsRequest(address=address, bits=list(bits)))

    async def _read(self, request: ModbusPDU, data_bytes: int) -> bytes:
        if request.address + request.count > 0x10000:
            raise RefusedError("has no address past 65535; check the map", 2)
        expected = Expected(bytes([request.function_code, data_bytes]), 2 + data_bytes)
        return (await self._ask(request, expected, "read"))[2:]

    async def _write(self, request: ModbusPDU) -> None:
        if request.address + len(request.bits) > 0x10000:
            raise RefusedError("has no address past 65535; check the map", 2)
        start = struct.pack(">BH", request.function_code, request.address)
        await self._ask(request, Expected(start, 5), "write")

    async def _ask(self, request: ModbusPDU, expected: Expected, verb: str) -> bytes:
        request.dev_id = self._unit_id
        if self.bus.wire.endpoint.kind == "tcp":
            question = self._over_tcp(request, expected)
        else:
            question = self._over_rtu(request, expected, is_read=verb == "read")
        reply = await self.bus.ask(question)
        if reply[0] != request.function_code:
            code = reply[1]
            raise RefusedError(
                f"refuses to {verb} address {request.address} (function {request.function_code}, "
                f"exception {code}): {_EXCEPTIONS.get(code, 'see its manual')}",
                code,
            )
        return reply

    def _over_tcp(self, request: ModbusPDU, expected: Expected) -> Question[bytes]:
        transaction = request.transaction_id = self.bus.next_transaction()
        return Question(
            _TCP.buildFrame(request),
            lambda heard: find_tcp(heard, transaction, self._unit_id, expected),
            self._timeout_s,
        )

    def _over_rtu(self, request: ModbusPDU, expected: Expected, is_read: bool) -> Question[bytes]:
        frame, size = _RTU.buildFrame(request), expected.size + 3
        reply_is_a_copy = request.function_code in (5, 6)

        def find(heard: bytes) -> list[bytes]:
            if is_read and frame in heard:
                self.bus.echoes = True
            if self.bus.echoes or not reply_is_a_copy:
                heard = heard.replace(frame, b"", 1)
            return find_rtu(heard, self._unit_id, expected)

        def is_damaged(heard: bytes) -> bool:
            reply = heard.replace(frame, b"", 1).lstrip(b"\0")
            return reply[:2] == frame[:2] and len(reply) - size in (0, 1)

        return Question(
            frame,
            find,
            self._timeout_s,
            size,
            shape=(self._unit_id, expected) if is_read else None,
            hold_back_s=self._hold_back_s,
            is_damaged=is_damaged,
        )
