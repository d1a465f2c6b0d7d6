import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.core.alarm_table import HOST_ALARMS
from controller.core.messages import Command, Metered, Scan
from controller.core.physics import LIQUIDS
from controller.core.settings import Order, Recipe
from controller.core.states import Verb
from controller.records.export import write_csv
from controller.records.json_form import plain, restore
from controller.records.scans import StoredScan, on_tick, pack, unpack_scans
from drivers.readings import GasReading, IoReading, Quality, ScaleReading

ORDER = Order("a", Recipe("水", LIQUIDS["water"], 20.0, 0.3, 300.0), gas_gain=1.01)

times = st.floats(0, 1e8).map(on_tick)
numbers = st.floats(allow_nan=False)
names = st.frozensets(st.text(max_size=5), max_size=2)
trouble = st.sampled_from(Quality), st.text(max_size=5)
scale = st.builds(ScaleReading, times, numbers, trouble[0], st.none() | st.booleans(), trouble[1])
gas = st.builds(GasReading, times, numbers, numbers, *trouble)
io_block = st.builds(IoReading, times, names, names, st.none() | numbers, *trouble)
commands = st.builds(Command, st.sampled_from(Verb), st.text(max_size=5), order=st.just(ORDER))
scans = st.builds(
    Scan,
    times,
    *(st.lists(part, max_size=2) for part in (scale, gas, io_block, commands)),
    st.frozensets(st.sampled_from(sorted(HOST_ALARMS))),
    st.integers(0, 9),
    witness=st.lists(scale, max_size=2),
)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.lists(st.builds(StoredScan, scans, names), max_size=3))
def test_scans_come_back_exactly(stored):
    assert list(unpack_scans(pack(stored, ()))) == stored


def test_fields_may_be_added_and_dropped_between_versions():
    stored = plain(Metered(delivered_kg=5.0, segments=2)) | {"from_a_later_version": 1}
    del stored["segments"]
    assert restore(Metered, stored) == Metered(delivered_kg=5.0)


@pytest.mark.parametrize("delimiter", [",", ";"])
@pytest.mark.parametrize(
    "name", ["=1+1", "+1", "-1", "@A1", " =1", "\t=1", "a\r=1", 'a;"=1', "＝1"]
)
def test_a_formula_stays_text_in_an_export(name, delimiter):
    file = io.StringIO(newline="")
    write_csv(file, ["name"], [{"name": name}])
    file.seek(0)
    cells = [cell for row in csv.reader(file, delimiter=delimiter) for cell in row]
    assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@＝"))]
    assert "1" in "".join(cells)


def test_a_negative_number_stays_a_number_in_an_export():
    file = io.StringIO()
    write_csv(file, ["kg", "absent"], [{"kg": -0.5}])
    assert file.getvalue().splitlines() == ["kg,absent", "-0.5,"]
