import pytest

from controller.errors import InputError
from simulators.plant.faults import Fault, FaultKind
from simulators.scenario import Script, load_scenario

TWO_FAULTS = """
format = 1
[[fault]]
kind = "Valve_Stuck_Open"
valve = "fine"
at_kg = 5
[[fault]]
kind = "gas_leak"
line = "Fuel"
at_s = 30
size = 12
duration_s = 2.5
"""


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "faults.toml"
    path.write_text(text, encoding=encoding)
    return load_scenario(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_each_fault_fires_once_at_its_time_or_mass(tmp_path, encoding):
    script = Script(load(tmp_path, TWO_FAULTS, encoding))
    assert script.due(29.9, 4.9) == []
    assert script.due(29.9, 5.0) == [Fault(FaultKind.VALVE_STUCK_OPEN, valve="fine")]
    assert script.due(30, 6) == [Fault(FaultKind.GAS_LEAK, size=12, duration_s=2.5)]
    assert script.due(99, 99) == []


@pytest.mark.parametrize(("line", "count"), [("fuel", 2), ("oxidizer", 1)])
def test_a_line_gets_its_own_faults_and_those_that_name_no_line(tmp_path, line, count):
    assert len(Script(load(tmp_path, TWO_FAULTS), line).due(99, 99)) == count


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("format = 1", "format = 2", "newer"),
        ("gas_leak", "gas_leek", "fault 2: kind: 'gas_leek' is unknown; did you mean gas_leak"),
        ("size = 12", 'valve = "vent"', "fault 2: gas_leak takes no valve"),
        ('"fine"', '"finest"', "finest"),
        ("at_kg = 5", "", "either at_s or at_kg"),
        ("at_kg = 5", "at_kg = 5\nat_s = 1", "either at_s or at_kg"),
        ("at_s = 30", "at_s = nan", "at_s"),
        ("size = 12", "size = -12", "negative"),
        ("duration_s", "duration", "duration_s"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, old, new, complaint):
    with pytest.raises(InputError, match=rf"faults\.toml: .*{complaint}"):
        load(tmp_path, TWO_FAULTS.replace(old, new))
