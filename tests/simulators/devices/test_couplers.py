import pytest

from simulators.devices.couplers import Beckhoff, Wago
from simulators.devices.modbus import Client
from simulators.plant.faults import Fault, FaultKind
from tests.simulators.devices.table import Table

ON = 0xFF00


def armed_wago(mask=0xC030, **options):
    table = Table(Wago, **options)
    table.ask(6, 0x1000, 5)
    table.ask(6, 0x1001, mask)
    table.ask(5, 0, ON)
    return table


def keep_reading(table, seconds, client=None):
    for _ in range(round(seconds / 0.1)):
        table.wait(0.1)
        table.ask(2, 0, 8, client)


def test_wago_as_delivered_has_no_watchdog_running():
    table = Table(Wago)
    table.ask(5, 0, ON)
    table.wait(15)
    assert table.field.outputs_on == {"coarse"}


def test_wago_reads_outputs_back_at_512_and_inputs_at_0():
    table = Table(Wago)
    table.ask(5, 3, ON)
    assert table.ask(1, 512, 5) == b"\x08"
    assert table.ask(1, 0, 2) == b"\x03"
    table.plant.inject(Fault(FaultKind.OUTPUT_DEAD, valve="gas"))
    assert table.ask(1, 512, 5) == b"\x00"


@pytest.mark.parametrize(("mask", "outputs_on"), [(0xFFFF, {"coarse"}), (0xC030, set())])
def test_reads_feed_a_wago_only_if_its_mask_says_so(mask, outputs_on):
    table = armed_wago(mask)
    keep_reading(table, 1)
    assert table.field.outputs_on == outputs_on


def test_a_tripped_wago_refuses_its_process_image_but_tells_its_state():
    table = armed_wago()
    table.wait(0.6)
    assert [table.ask(1, 512, 8), table.ask(5, 0, ON), table.ask(4, 0, 1)] == [4, 4, 4]
    assert table.ask(3, 0x1006, 1) == b"\x00\x02"
    assert table.ask(3, 0x1000, 12) == 2


def test_the_value_that_cleared_a_wago_once_does_not_clear_it_again():
    table = armed_wago()
    table.wait(0.6)
    table.ask(6, 0x1003, 1)
    assert table.device.watchdog_state == "running"
    assert not table.field.outputs_on
    table.wait(0.6)
    assert table.ask(6, 0x1003, 1) == 3
    assert table.device.watchdog_state == "tripped"
    table.ask(6, 0x1003, 2)
    assert table.device.watchdog_state == "running"


@pytest.mark.parametrize("stop", [[(0x1008, 0x55AA)], [(0x1005, 0xAAAA), (0x1005, 0x5555)]])
def test_wago_settings_are_locked_until_it_is_stopped(stop):
    table = armed_wago()
    assert table.ask(6, 0x1001, 0xFFFF) == 3
    for address, value in stop:
        table.ask(6, address, value)
    table.ask(6, 0x1001, 0xFFFF)
    assert table.ask(3, 0x1001, 1) == b"\xff\xff"


def test_an_older_wago_starts_only_with_its_trigger():
    table = armed_wago(older=True)
    assert table.device.watchdog_state == "stopped"
    table.ask(6, 0x1003, 1)
    assert table.device.watchdog_state == "running"


def test_bad_benches():
    table = armed_wago(watchdog=False, crossed=("coarse", "fine"))
    table.wait(2)
    assert table.field.outputs_on == {"fine"}
    assert table.ask(1, 512, 5) == b"\x01"


def test_beckhoff_starts_with_the_first_write_and_only_the_writer_feeds_it():
    table = Table(Beckhoff)
    writer, other = Client("127.0.0.1", 1), Client("127.0.0.1", 2)
    table.wait(2)
    table.ask(5, 2, ON, writer)
    keep_reading(table, 2, writer)
    assert table.field.outputs_on == {"isolation"}
    assert table.ask(6, 0x1120, 500, writer) == 3
    assert table.ask(5, 0, ON, Client("127.0.0.2", 1)) == 6
    keep_reading(table, 1.2, other)
    assert not table.field.outputs_on
    assert table.ask(5, 2, ON, writer) == 4
    table.ask(6, 0x1121, 0xBECF)
    table.ask(6, 0x1121, 0xAFFE)
    table.ask(5, 2, ON, writer)
    assert table.field.outputs_on == {"isolation"}
