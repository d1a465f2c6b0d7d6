import re
import tomllib
from pathlib import Path

import pytest
from pydantic import ValidationError

from drivers.settings.gas_meter import GasMeterSettings
from drivers.settings.io_block import NO_WATCHDOG, IoSettings
from drivers.settings.scale import ScaleSettings
from drivers.sharing import conflicts

ANALOG = {"address": 1, "type": "int16", "raw": [0, 32767]}
PRESSURE = {"address": 0, "raw": [0, 32767], "kpa_gauge": [0, 1000]}


def scale(**keys):
    table = {"driver": "laumas-modbus", "port": "COM3", "capacity_kg": 60, "division_kg": 0.002}
    return ScaleSettings(**table | keys)


def meter(**keys):
    table = {"driver": "alicat", "port": "COM3", "gas": "air", "reference_c": 25}
    return GasMeterSettings(**table | {"full_scale_slpm": 100} | keys)


def io(**keys):
    table = {"driver": "wago-750", "port": "tcp://plc", "inputs": {"estop_ok": 0}}
    return IoSettings(**table | {"outputs": {"coarse": 0, "isolation": 1, "gas": 2}} | keys)


@pytest.mark.parametrize(
    ("make", "keys", "complaint"),
    [
        (scale, {"port": "http://plc:80"}, "socket://HOST:PORT"),
        (scale, {"port": "socket://plc"}, "socket://HOST:PORT"),
        (scale, {"port": "tcp://plc:99999"}, "bad host or port"),
        (scale, {"driver": "toledo", "port": "tcp://plc:502"}, "reach toledo with socket://"),
        (scale, {"checksum": "none"}, "checksum is for driver toledo"),
        (scale, {"unit_id": 0}, "1 to 247"),
        (scale, {"unit_id": "A"}, "must be a number"),
        (scale, {"unit_id": True}, "Modbus address"),
        (scale, {"driver": "modbus"}, "needs a `map`"),
        (scale, {"division_kg": 2}, "hundredth"),
        (scale, {"driver": "text"}, "either `format`"),
        (scale, {"driver": "text", "pattern": r"(\d+)+ kg"}, "no regular expression"),
        (scale, {"driver": "text", "pattern": "{weight}{tare}"}, "no field {tare}"),
        (scale, {"driver": "text", "pattern": "{weight:0}"}, "width of 1 to 99"),
        (scale, {"driver": "text", "pattern": "{weight}" + "x" * 200}, "1 to 200"),
        (scale, {"driver": "text", "pattern": "{status}{weight}"}, "say what {status} holds"),
        (scale, {"driver": "text", "format": "sma", "motion": ["M"]}, "for a `pattern`"),
        (scale, {"driver": "text", "pattern": "{weight}", "line_end": "ab"}, "one character"),
        (meter, {"driver": "modbus", "map": {"flow": ANALOG | {"scale": 2}}}, "not both"),
        (meter, {"driver": "modbus", "map": {"flow": ANALOG}, "totaliser": True}, "map.total"),
        (io, {"pressure": PRESSURE | {"port": "http://x"}}, "pressure.port: .*socket://"),
        (io, {"pressure": PRESSURE | {"port": "COM1", "unit_id": 0}}, "1 to 247"),
        (io, {"pressure": PRESSURE | {"baudrate": 9600}}, "`port` of its own"),
        (io, {"pressure": PRESSURE | {"type": "float32", "fault_bits": [0]}}, "16-bit"),
        (meter, {"unit_id": 1}, "must be a letter"),
        (io, {"outputs": {"coarse": 0, "isolation": 0, "gas": 2}}, "both bit 0"),
        (io, {"permissives": {"door": 0}}, "estop_ok and door"),
        (io, {"permissives": {"gas_open": 4}}, "belongs in `inputs`"),
        (io, {"inputs": {"estop_ok": 0, "fine_open": 1}}, "outputs does not list"),
        (io, {"watchdog_s": 0.25}, "multiple of 0.1"),
        (io, {"driver": "modbus"}, NO_WATCHDOG),
        (io, {"driver": "modbus", "no_watchdog": "yes"}, NO_WATCHDOG),
        (io, {"driver": "modbus", "watchdog": {}}, "give `arm`"),
        (io, {"pressure": {"address": 0, "raw": [5, 5], "kpa_gauge": [0, 9]}}, "low end first"),
    ],
)
def test_refused(make, keys, complaint):
    with pytest.raises(ValidationError, match=complaint):
        make(**keys)


def test_no_watchdog_is_accepted_in_so_many_words():
    assert io(driver="modbus", no_watchdog=NO_WATCHDOG).watchdog is None


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        (io(pressure=PRESSURE), "a cut wire may read as 0 kPa"),
        (io(pressure=PRESSURE | {"fault_bits": [0, 1]}), None),
        (io(pressure=PRESSURE | {"raw": [6553, 32767]}), None),
        (io(driver="beckhoff-bk9000", pressure=PRESSURE | {"raw": [6553, 32767]}), "2n + 1"),
        (meter(driver="modbus", map={"flow": ANALOG}), "a cut wire would read as no flow"),
        (meter(driver="alicat-modbus", mode="pressure-loop"), "as a pressure"),
        (scale(driver="text", format="ohaus", poll="T"), "tare or zero"),
        (scale(driver="text", format="Rice-Lake"), None),
    ],
)
def test_warnings(settings, warning):
    assert [warning in text for text in settings.warnings()] == ([True] if warning else [])


def test_only_a_total_that_is_integrated_adds_an_error():
    analogue = meter(driver="modbus", map={"flow": ANALOG})
    errors = [
        each.integration_error_percent for each in (meter(), meter(totaliser=False), analogue)
    ]
    assert 0 == errors[0] < errors[1] < errors[2]


def test_a_transmitter_with_only_a_unit_id_is_on_the_blocks_port():
    link = io(port="COM3", baudrate=38400, pressure=PRESSURE | {"unit_id": 5}).transmitter_link
    assert (link.port, link.baudrate, link.modbus_id) == ("COM3", 38400, 5)
    assert io(pressure=PRESSURE).transmitter_link is None


def test_one_fill_valve_will_do():
    assert io(outputs={"coarse": 3}).output_bits == {"coarse": 3}


def test_defaults_are_the_makers():
    assert str(scale().serial_format) == "9600 8N1"
    assert str(meter(driver="Bronkhorst-Modbus").serial_format) == "19200 8E1"
    assert str(scale(driver="and", bytesize=7).serial_format) == "9600 7E1"
    assert io().port == "tcp://plc:502"


def test_the_manual_names_every_key_and_its_example_is_valid():
    manual = (Path(__file__).parents[2] / "docs" / "instruments.md").read_text(encoding="utf-8")
    examples = "".join(re.findall("```toml(.*?)```", manual, re.DOTALL))
    line = tomllib.loads(examples)["lines"]["water"]
    for role, kind in {
        "scale": ScaleSettings,
        "gas_meter": GasMeterSettings,
        "io": IoSettings,
    }.items():
        assert kind(**line[role]).map is not None
        assert [key for key in kind.model_fields if not re.search(f"`{key}|{key} =", manual)] == []
    assert NO_WATCHDOG in manual


OTHER_VALVES = {"coarse": 3, "isolation": 4, "gas": 5}


@pytest.mark.parametrize(
    ("one", "other", "problem"),
    [
        (meter(), meter(unit_id="b"), None),
        (scale(baudrate=19200), meter(driver="alicat-modbus", unit_id=2), None),
        (io(), io(outputs=OTHER_VALVES), None),
        (scale(), io(pressure=PRESSURE | {"port": "COM3", "unit_id": 2}), None),
        (meter(), io(pressure=PRESSURE | {"port": "COM3"}), "other.pressure share COM3"),
        (meter(), meter(), "same unit_id"),
        (scale(), meter(), "give each its own port"),
        (scale(), meter(driver="alicat-modbus", unit_id=2), "same baudrate"),
        (scale(baudrate=19200), meter(driver="alicat-modbus"), "same unit_id"),
        (io(), io(outputs=OTHER_VALVES | {"vent": 2}), "both drive output 2"),
        (io(), io(outputs=OTHER_VALVES, watchdog_s=1), "watchdog_s must be the same"),
    ],
)
def test_sharing_a_port(one, other, problem):
    found = conflicts({"one": one, "other": other})
    assert [problem in text for text in found] == ([] if problem is None else [True])
