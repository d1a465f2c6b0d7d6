"""A Modbus client: pymodbus builds, frames and decodes, and our own bus carries.

pymodbus's own client takes a late RTU reply for the next one, and cannot share a port with text.
Its framers lose a reply that follows rubbish, so they are shown where each one may begin.
"""

import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from drivers.errors import RefusedError
from drivers.maps import BitTable, RegisterTable, Value
from drivers.transport.answer_time import AnswerTime
from drivers.transport.bus import HOLD_BACK_S, Bus, Question
from drivers.transport.register_numbers import to_number, to_words

NO_SUCH_FUNCTION, NO_SUCH_ADDRESS, BAD_VALUE, DEVICE_FAILURE, DEVICE_BUSY = 1, 2, 3, 4, 6

_DECODER = DecodePDU(is_server=False)
_RTU, _TCP = FramerRTU(_DECODER), FramerSocket(_DECODER)
_LONGEST_FRAME_BYTES = 260
_RTU_WRAPPING_BYTES = 3  # the unit before a PDU, and the CRC after it
_WHOLE_IMAGE_BYTES = 4  # a small relay module may send all its bits, whatever the count
_EXCEPTIONS = {
    NO_SUCH_FUNCTION: "it lacks that function; check `driver`",
    NO_SUCH_ADDRESS: "no such address; check `driver` and the addresses, which count from 0",
    BAD_VALUE: "bad value",
    DEVICE_FAILURE: "device failure",
    DEVICE_BUSY: "busy, or owned by another client",
    10: "the gateway has no path to it; check unit_id",
    11: "it does not answer the gateway; check unit_id and its wiring",
}

Starts = tuple[bytes, ...]  # the ways in which the PDU of a fitting reply may begin


def find_rtu(heard: bytes, unit_id: int, starts: Starts) -> list[ModbusPDU]:
    """Each whole reply or exception, in order, whatever stands around them."""
    frames = _frames(heard, re.escape(bytes([unit_id])), starts)
    return [reply for frame in frames for reply in _decoded(_RTU.decode(frame)[3])]


def find_tcp(heard: bytes, transaction: int, starts: Starts) -> list[ModbusPDU]:
    # The transaction stays out of the pattern, or each request would compile a new one.
    frames = _frames(heard, b"..\0\0\0..", starts)
    ours = (frame for frame in frames if frame.startswith(transaction.to_bytes(2)))
    return [reply for frame in ours for reply in _decoded(_TCP.decode(frame)[3])]


def _frames(heard: bytes, header: bytes, starts: Starts) -> Iterator[bytes]:
    either = b"|".join(map(re.escape, [*starts, bytes([starts[0][0] | 0x80])]))
    for match in re.finditer(b"(?s)(?=%s(?:%s))" % (header, either), heard):
        yield heard[match.start() : match.start() + _LONGEST_FRAME_BYTES]


def _decoded(pdu: bytes) -> list[ModbusPDU]:
    """The decoder would take a PDU that is shorter than its own byte count says."""
    with suppress(ModbusException, IndexError):
        if _DECODER.calculateRtuFrameSize(b"\0" + pdu) == len(pdu) + _RTU_WRAPPING_BYTES:
            return [_DECODER.decode(pdu)]
    return []


class Modbus:
    """One unit on a bus. A refusal raises RefusedError with the exception code."""

    def __init__(
        self, bus: Bus, unit_id: int, answer_time: AnswerTime, hold_back_s: float = HOLD_BACK_S
    ) -> None:
        self.bus = bus
        self._unit_id = unit_id
        self._answer_time = answer_time
        self._hold_back_s = hold_back_s
        self._lacks: set[int] = set()  # functions that write several at once

    async def registers(
        self, address: int, count: int, table: RegisterTable = "holding"
    ) -> Sequence[int]:
        request = (
            register_message.ReadHoldingRegistersRequest
            if table == "holding"
            else register_message.ReadInputRegistersRequest
        )(address=address, count=count)
        return (await self._read(request, [2 * count])).registers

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
        least = (count + 7) // 8
        sizes = range(least, max(least, _WHOLE_IMAGE_BYTES) + 1)
        return (await self._read(request, sizes)).bits[:count]

    async def write_register(self, address: int, value: int) -> None:
        await self._write(
            register_message.WriteSingleRegisterRequest(address=address, registers=[value])
        )

    async def write_registers(self, address: int, words: Sequence[int]) -> None:
        if not await self._write_if_able(_registers_request(address, words)):
            for at, word in enumerate(words, address):
                await self.write_register(at, word)

    async def write_number(self, value: Value, number: float) -> None:
        words = to_words(number, value)
        if len(words) == 1:
            await self.write_registers(value.address, words)
        else:  # half of a number must never stand by itself
            await self._write(_registers_request(value.address, words))

    async def write_coil(self, address: int, on: bool) -> None:
        await self._write(bit_message.WriteSingleCoilRequest(address=address, bits=[on]))

    async def write_coils(self, address: int, bits: Sequence[bool]) -> None:
        request = bit_message.WriteMultipleCoilsRequest(address=address, bits=list(bits))
        if not await self._write_if_able(request):
            for at, on in sorted(enumerate(bits, address), key=lambda pair: pair[1]):  # off first
                await self.write_coil(at, on)

    async def _write_if_able(self, request: ModbusPDU) -> bool:
        if request.function_code in self._lacks:
            return False
        try:
            await self._write(request)
        except RefusedError as error:
            if error.code != NO_SUCH_FUNCTION:
                raise
            self._lacks.add(request.function_code)
            return False
        return True

    async def _read(self, request: ModbusPDU, data_bytes: Sequence[int]) -> ModbusPDU:
        starts = tuple(bytes([request.function_code, size]) for size in data_bytes)
        return await self._ask(request, request.count, starts, 2 + data_bytes[0], "read")

    async def _write(self, request: ModbusPDU) -> None:
        start = struct.pack(">BH", request.function_code, request.address)
        await self._ask(request, len(request.bits or request.registers), (start,), 5, "write")

    async def _ask(
        self, request: ModbusPDU, count: int, starts: Starts, pdu_bytes: int, verb: str
    ) -> ModbusPDU:
        if request.address + count > 0x10000:
            raise RefusedError("has no address past 65535; check the map", NO_SUCH_ADDRESS)
        request.dev_id = self._unit_id
        if self.bus.wire.endpoint.kind == "tcp":
            question = self._over_tcp(request, starts)
        else:
            question = self._over_rtu(request, starts, pdu_bytes, is_read=verb == "read")
        reply = await self.bus.ask(question)
        if reply.isError():
            code = reply.exception_code
            raise RefusedError(
                f"refuses to {verb} address {request.address} (function {request.function_code}, "
                f"exception {code}): {_EXCEPTIONS.get(code, 'see its manual')}",
                code,
            )
        return reply

    def _over_tcp(self, request: ModbusPDU, starts: Starts) -> Question[ModbusPDU]:
        transaction = request.transaction_id = self.bus.next_transaction()
        return Question(
            _TCP.buildFrame(request),
            lambda heard: find_tcp(heard, transaction, starts),
            self._answer_time,
        )

    def _over_rtu(
        self, request: ModbusPDU, starts: Starts, pdu_bytes: int, is_read: bool
    ) -> Question[ModbusPDU]:
        frame, size = _RTU.buildFrame(request), pdu_bytes + _RTU_WRAPPING_BYTES
        reply_is_a_copy = request.function_code in (5, 6)

        def find(heard: bytes) -> list[ModbusPDU]:
            if is_read and frame in heard:
                self.bus.echoes = True
            if self.bus.echoes or not reply_is_a_copy:
                heard = heard.replace(frame, b"", 1)
            return find_rtu(heard, self._unit_id, starts)

        def is_damaged(heard: bytes) -> bool:
            reply = heard.replace(frame, b"", 1).lstrip(b"\0")
            return reply[:2] == frame[:2] and len(reply) - size in (0, 1)

        return Question(
            frame,
            find,
            self._answer_time,
            size,
            shape=(self._unit_id, starts[-1]) if is_read else None,
            hold_back_s=self._hold_back_s,
            is_damaged=is_damaged,
        )


def _registers_request(address: int, words: Sequence[int]) -> ModbusPDU:
    return register_message.WriteMultipleRegistersRequest(address=address, registers=list(words))
