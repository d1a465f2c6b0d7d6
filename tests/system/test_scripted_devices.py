"""Devices scripted here byte by byte: late, forgetful, damaged, or unlike our stand-ins."""

import asyncio
import contextlib
import itertools
import os
import random
import struct
import termios
import time

import pytest
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusIOException
from pymodbus.framer import FramerRTU, FramerType

from drivers.errors import NoAnswerError, ReadingError
from drivers.factory import DriverFactory, wire_to
from drivers.ports import SerialFormat, parse_port
from drivers.readings import Quality
from drivers.settings.gas_meter import GasMeterSettings
from drivers.settings.io_block import NO_WATCHDOG, IoSettings
from drivers.settings.scale import ScaleSettings
from drivers.survey import Survey, watch_all
from drivers.transport.answer_time import AnswerTime
from drivers.transport.bus import Bus
from drivers.transport.modbus import Modbus
from drivers.transport.socket_wire import SocketWire
from drivers.transport.wire import BUFFER_BYTES
from tests.system.instruments import Watched, in_a_loop, refusal, until


@contextlib.asynccontextmanager
async def serial_server(device):
    async def serve(reader, writer):
        ended = OSError, EOFError, asyncio.CancelledError
        with contextlib.closing(writer), contextlib.suppress(*ended):
            await device(reader, writer)

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}"


def rtu_reply(*words):
    frame = struct.pack(f">BBB{len(words)}H", 1, 3, 2 * len(words), *words)
    return frame + FramerRTU.compute_CRC(frame).to_bytes(2)


def rtu_device(answer):
    """`answer(function, address, count or value)` gives a reply's data, or None for silence."""

    async def device(reader, writer):
        while True:
            request = await reader.readexactly(8)
            if request[1] == 15:
                await reader.readexactly(request[6] + 1)
            if (data := answer(*struct.unpack(">xBHH", request[:6]))) is not None:
                frame = request[:6] if request[1] > 4 else request[:2] + bytes([len(data)]) + data
                writer.write(frame + FramerRTU.compute_CRC(frame).to_bytes(2))

    return device


def line_device(answer):
    async def device(reader, writer):
        while True:
            writer.write(answer((await reader.readuntil(b"\r")).strip()))

    return device


def fixed_wait(timeout_s):
    answer_time = AnswerTime(timeout_s, timeout_s)
    answer_time.first_s = timeout_s
    return answer_time


def scale_settings(driver, port):
    return ScaleSettings(driver=driver, port=port, capacity_kg=100, division_kg=0.1)


def meter_settings(driver, port, **keys):
    table = {"gas": "nitrogen", "reference_c": 25, "full_scale_slpm": 600}
    return GasMeterSettings(driver=driver, port=port, **table | keys)


@pytest.mark.parametrize("second_address", [100, 200])
@in_a_loop
async def test_a_late_rtu_reply_is_not_taken_for_the_next(second_address):
    async def device(reader, writer):
        """Answers with the address and a count; the first answer comes after its time-out."""
        for count in range(9):
            request = await reader.readexactly(8)
            reply = rtu_reply(int.from_bytes(request[2:4]), count)
            if count == 0:
                asyncio.get_running_loop().call_later(0.35, writer.write, reply)
                await asyncio.sleep(0.4)
            else:
                writer.write(reply)

    async with serial_server(device) as port:
        wire = SocketWire(parse_port(port), SerialFormat(9600, 8, "N", 1))
        modbus = Modbus(Bus(wire), 1, fixed_wait(0.2))
        with pytest.raises(NoAnswerError):
            await modbus.registers(100, 2)
        address, count = await modbus.registers(second_address, 2)
        wire.drop()
    assert address == second_address
    assert count > 0


@in_a_loop
async def test_no_mix_of_late_and_lost_replies_gives_one_register_for_another():
    async def check(seed):
        chance = random.Random(seed)

        async def device(reader, writer):
            while True:
                reply = rtu_reply(int.from_bytes((await reader.readexactly(8))[2:4]), 0)
                fate, late_s = chance.random(), chance.uniform(0.05, 0.25)
                if fate < 0.1:
                    asyncio.get_running_loop().call_later(late_s, writer.write, reply)
                elif fate < 0.2:  # it falls behind with all its answers
                    await asyncio.sleep(late_s / 3)
                    writer.write(reply)
                elif fate < 0.3:
                    writer.write(reply[:4] + b"?" + reply[5:])
                elif fate < 0.95:
                    writer.write(reply)

        async with serial_server(device) as port:
            wire = SocketWire(parse_port(port), SerialFormat(115200, 8, "N", 1))
            modbus, pairs = Modbus(Bus(wire), 1, fixed_wait(0.04), hold_back_s=0.6), []
            for address in [chance.choice((100, 200)) for _ in range(14)]:
                with contextlib.suppress(ReadingError):
                    pairs.append((address, (await modbus.registers(address, 2))[0]))
            wire.drop()
        return pairs

    pairs = [pair for each in await asyncio.gather(*map(check, range(20))) for pair in each]
    assert set(pairs) == {(100, 100), (200, 200)}


@in_a_loop
async def test_only_the_end_of_a_backlog_is_believed():
    ends = {10, 20}

    def frame(kg):
        return b"ST,GS,+%07.1fkg\r\n" % kg

    async def device(_, writer):
        writer.write(frame(1) * 50)  # kept by the serial server while nobody listened
        for _ in range(10):
            await asyncio.sleep(0.2)
            writer.write(frame(10))
        await asyncio.sleep(1.0)
        for kg in range(11, 21):
            writer.write(frame(kg))
            sent_s = time.monotonic()
            await asyncio.sleep(0.002)
            if time.monotonic() > sent_s + 0.04:  # a busy machine has cut the backlog in two
                ends.update((kg - 1, kg))
        await asyncio.sleep(5)

    async with (
        serial_server(device) as port,
        Watched(DriverFactory().scale(scale_settings("and", port))) as scale,
    ):
        await until(lambda: scale.good and scale.good[-1].kg == 20, "the newest weight")
    assert {reading.kg for reading in scale.good} <= ends


@pytest.mark.parametrize("bytesize", [7, 8])
@in_a_loop
async def test_a_port_with_parity_checks_it_and_opens_again(bytesize):
    ends = os.openpty()
    wire = wire_to(parse_port(os.ttyname(ends[1])), SerialFormat(9600, bytesize, "E", 1))
    try:
        for _ in range(2):
            await wire.open()
            assert termios.tcgetattr(ends[1])[0] & termios.INPCK
            wire.send(b"SI")
            assert os.read(ends[0], 9) == b"SI"
            await wire.release(wire)
    finally:
        for end in ends:
            os.close(end)


@in_a_loop
async def test_a_flood_fills_no_buffer():
    async def device(reader, writer):
        await reader.readexactly(2)
        writer.write(b"7" * 200 * BUFFER_BYTES + b"end")
        await writer.drain()

    async with serial_server(device) as port:
        wire = SocketWire(parse_port(port), SerialFormat(9600, 8, "N", 1))
        await wire.open()
        wire.send(b"go")
        await until(lambda: not wire.is_open, "the end of the flood")
    kept = wire.take()
    assert (len(kept), kept[-3:]) == (BUFFER_BYTES, b"end")


@in_a_loop
async def test_a_polled_scale_is_not_believed_in_what_its_serial_server_kept():
    connections = itertools.count(1)

    async def device(reader, writer):
        next(connections)
        writer.write(b"S S        1.0 kg\r\n" * 20)
        for _ in range(10):
            command = await reader.readuntil(b"\n")
            await asyncio.sleep(0.02)
            writer.write(b"S S       10.0 kg\r\n" if command == b"SI\r\n" else b"ES\r\n")

    async with (
        serial_server(device) as port,
        Watched(DriverFactory().scale(scale_settings("mt-sics", port))) as scale,
    ):
        await scale.next(count=15)
    assert next(connections) > 2
    assert {reading.kg for reading in scale.good} == {10}


@in_a_loop
async def test_a_stream_of_any_rate_is_read_from_the_start():
    async def check(rate_per_s):
        async def device(_, writer):
            while not writer.is_closing():
                writer.write(b"ST,GS,+00010.0kg\r\n")
                await asyncio.sleep(1 / rate_per_s)

        async with serial_server(device) as port:
            scale = DriverFactory().scale(scale_settings("and", port))
            await scale.connect()
            await asyncio.sleep(0.7)  # as while another device starts
            readings = []
            running = asyncio.create_task(scale.run(readings.append))
            await until(lambda: len(readings) >= 2 * rate_per_s**0.5, f"{rate_per_s} a second")
            running.cancel()
            await scale.close()
        assert {reading[1:3] for reading in readings} == {(10, Quality.GOOD)}

    await asyncio.gather(*map(check, (1, 1.5, 3, 10, 12.5, 16, 20, 25, 50, 100)))


@in_a_loop
async def test_a_scale_that_comes_back_as_another_is_refused():
    replies = {b"SI": b"S S       10.0 kg\r\n", b"I4": b'I4 A "111"\r\n'}
    async with (
        serial_server(line_device(lambda command: replies.get(command, b""))) as port,
        Watched(DriverFactory().scale(scale_settings("mt-sics", port))) as scale,
    ):
        assert scale.info.serial_number == "111"
        replies[b"SI"] = b"\xff\xfe"
        await scale.next(Quality.GARBLED, count=6)
        replies |= {b"SI": b"S S       50.0 kg\r\n", b"I4": b'I4 A "222"\r\n'}
        assert "222, not 111" in (await scale.next(Quality.MISMATCH)).detail
    assert all(reading.kg == 10 for reading in scale.good)


ALICAT_FRAME = b"A +044.10 +022.00 +165.00 +500.00 500.00 +012000.0     N2\r"


@in_a_loop
async def test_meters_that_refuse_or_ignore_all_but_their_poll_will_do():
    asked = set()

    def alicat(otherwise):
        def answer(command):
            asked.add(command)
            return ALICAT_FRAME if command == b"A" else otherwise

        return "alicat", line_device(answer)

    async def check(driver, device):
        async with (
            serial_server(device) as port,
            Watched(DriverFactory().gas_meter(meter_settings(driver, port))) as meter,
        ):
            assert (await meter.next())[1:3] == (12000, 500)
            assert meter.info.unit == ""

    floats = {0xE808: struct.pack(">f", 12000), 0xA100: struct.pack(">f", 500)}
    bronkhorst = "bronkhorst-modbus", rtu_device(lambda _, address, __: floats.get(address))
    await asyncio.gather(*itertools.starmap(check, [alicat(b"?\r"), alicat(b""), bronkhorst]))
    assert not any(
        command.startswith((b"AT", b"AG", b"AS")) or command == b"AV" for command in asked
    )


@in_a_loop
async def test_an_alicat_frame_that_lost_a_byte_gives_no_wrong_reading():
    damaged = [ALICAT_FRAME[:at] + ALICAT_FRAME[at + 1 :] for at in (27, 30, 43, 48)]
    frames = []

    def answer(command):
        return b"?\r" if command != b"A" else frames.pop() if frames else ALICAT_FRAME

    async with (
        serial_server(line_device(answer)) as port,
        Watched(DriverFactory().gas_meter(meter_settings("alicat", port))) as meter,
    ):
        for frame in damaged:
            frames.append(frame)
            await meter.next(count=2)
    assert {reading[1:3] for reading in meter.good} == {(12000, 500)}


@pytest.mark.parametrize(
    ("unit", "keys", "complaint"),
    [
        (b"4 SL", {"reference_c": 20}, "write reference_confirmed = true"),
        (b"7 Sm3", {}, "steps of 100 L"),
    ],
)
@in_a_loop
async def test_an_alicat_that_tells_only_its_unit_is_held_to_it(unit, keys, complaint):
    replies = {b"A": ALICAT_FRAME, b"ADCU 9": b"A %s\r" % unit}
    async with serial_server(line_device(lambda command: replies.get(command, b"?\r"))) as port:
        assert complaint in await refusal(
            DriverFactory().device(meter_settings("alicat", port, **keys))
        )


@in_a_loop
async def test_probe_sees_a_counter_that_is_off_or_has_its_words_swapped():
    def answer(_, address, __):
        counts = round(time.monotonic() * 100) % 2**16 if address else 7
        return struct.pack(">HHH", 600, 0, counts)

    def survey(port, address, word_order):
        total = {"address": address + 1, "type": "uint32", "word_order": word_order, "scale": 0.1}
        where = {"flow": {"address": address, "type": "uint16"}, "total": total}
        return Survey(meter_settings("modbus", port, map=where))

    async with serial_server(rtu_device(answer)) as port:
        off, swapped = survey(port, 0, "high-first"), survey(port, 10, "low-first")
        await watch_all([off, swapped], 1.5)
    assert "counter is off" in off.problem
    assert "word_order" in swapped.problem


@in_a_loop
async def test_a_lost_rtu_frame_does_not_blind_two_lines_on_one_block():
    """Both transmitters' replies look alike, so after a loss one must be held back."""
    lose = []

    def answer(function, address, _):
        if function == 4 and address == 0 and lose:
            return lose.pop()
        return {1: b"\0", 2: b"\1", 4: b"\0\1"}.get(function, b"")

    def line(port, number):
        return IoSettings(
            driver="modbus",
            port=port,
            baudrate=115200,
            no_watchdog=NO_WATCHDOG,
            inputs={"estop_ok": 0},
            outputs={"coarse": 3 * number, "isolation": 3 * number + 1, "gas": 3 * number + 2},
            pressure={"address": number, "raw": [0, 10], "kpa_gauge": [0, 10]},
        )

    async with serial_server(rtu_device(answer)) as port:
        factory = DriverFactory()
        first, second = factory.io(line(port, 0)), factory.io(line(port, 1))
        async with Watched(first) as one, Watched(second):
            await one.next()
            lose.append(None)
            await until(lambda: not lose, "the loss")
            await one.next(count=15)
    assert one.readings == one.good
    assert max(b.time_s - a.time_s for a, b in itertools.pairwise(one.good)) < 1.1


@in_a_loop
async def test_a_wago_that_ignores_its_optional_registers_is_armed():
    held, written = {0x1006: 0}, []

    def answer(function, address, value):
        if function in (3, 6) and address not in (0x1000, 0x1001, 0x1006, 0x1008):
            return None
        if function == 6:
            written.append((address, value))
            held.update({address: value, 0x1006: int(address == 0x1001)})
        return struct.pack(">H", held[address]) if function == 3 else b"\0"

    async with serial_server(rtu_device(answer)) as port:
        outputs = {"coarse": 0, "isolation": 1, "gas": 2}
        settings = IoSettings(driver="wago-750", port=port, inputs={"estop_ok": 0}, outputs=outputs)
        async with Watched(DriverFactory().io(settings)) as io:
            await io.device.arm()
            assert written[-2:] == [(0x1000, 5), (0x1001, 0xC030)]


@in_a_loop
async def test_rtu_frames_keep_their_gap_at_a_high_baud_rate():
    near, far = os.openpty()
    gaps_s = []

    def device():
        answered_s = 0.0
        for _ in range(20):
            os.read(near, 8)
            gaps_s.append(time.monotonic() - answered_s)
            answered_s = time.monotonic()
            os.write(near, rtu_reply(7))

    wire = wire_to(parse_port(os.ttyname(far)), SerialFormat(115200, 8, "N", 1))
    modbus, answering = Modbus(Bus(wire), 1, fixed_wait(5)), asyncio.to_thread(device)

    async def ask():
        return [await modbus.register(0) for _ in range(20)]

    try:
        assert (await asyncio.gather(ask(), answering))[0] == [7] * 20
    finally:
        await wire.release(wire)
        os.close(near)
        os.close(far)
    assert min(gaps_s) >= 0.00175


@in_a_loop
async def test_the_librarys_own_client_takes_a_late_rtu_reply_for_the_next():
    """Why we carry pymodbus's frames on our own bus. If this fails, look at its client again."""

    async def device(reader, writer):
        await reader.readexactly(8)
        await reader.readexactly(8)
        writer.write(rtu_reply(100))  # only now, the answer to the first question
        await reader.read()

    async with serial_server(device) as port:
        keys = {"framer": FramerType.RTU, "timeout": 0.3, "retries": 0}
        async with AsyncModbusTcpClient(
            "127.0.0.1", port=parse_port(port).number, **keys
        ) as client:
            with pytest.raises(ModbusIOException):
                await client.read_holding_registers(100)
            client.comm_params.timeout_connect = client.ctx.comm_params.timeout_connect = 10
            assert (await client.read_holding_registers(200)).registers == [100]


@in_a_loop
async def test_an_alicat_with_the_oldest_firmware_is_read():
    """It ignores all that came later, pads with backspaces, and has no totaliser."""
    maker = [b"M4 \bMdl MC-500SLPM-D\b", b"M5 \bSerial No. 68874\b", b"M8 \bSoftware GP07R100\b"]
    replies = {
        b"A": b"A +014.70 +022.00 +060.00 +060.00 060.00     N2\r",
        b"A??M*": b"".join(b"A %s\r" % row for row in maker),
    }
    async with serial_server(line_device(lambda command: replies.get(command, b""))) as port:
        async with Watched(DriverFactory().gas_meter(meter_settings("alicat", port))) as meter:
            first, last = await meter.next(), await meter.next(count=5)
        loop = DriverFactory().gas_meter(meter_settings("alicat", port, mode="pressure-loop"))
        assert "GP firmware" in await refusal(loop)
    assert (meter.info.model, meter.info.serial_number) == ("MC-500SLPM-D", "68874")
    assert last.total_l - first.total_l == pytest.approx(last.time_s - first.time_s)


@in_a_loop
async def test_probe_passes_a_scale_that_sends_once_a_second():
    async def device(reader, writer):
        while not reader.at_eof():
            writer.write(b"ST,GS,    12.5,kg\r\n")
            await asyncio.sleep(1)

    async with serial_server(device) as port:
        survey = Survey(scale_settings("and", port))
        await watch_all([survey], 3.5)
    assert (survey.problem, {reading.kg for reading in survey.good}) == ("", {12.5})
