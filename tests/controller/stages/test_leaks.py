"""With no isolation valve, what leaks between fills may be in the stage."""

import pytest

from controller.errors import InputError
from controller.runtime.arming import plan_load
from controller.stages.accounts import Mass
from controller.stages.bookings import book_weighing
from controller.stages.forms import load_label
from controller.stages.lookup import read_stage
from tests.controller.certificate.recorded import LINE, Recorded
from tests.controller.certificate.test_detection_limits import ONE_VALVE, leak_until_seen
from tests.controller.stages.crew import ENGINEER, code_of, load


def test_no_rest_is_loaded_after_such_a_leak_until_the_stage_is_weighed(tmp_path):
    stand = Recorded(tmp_path, plant=ONE_VALVE, recipe={"tolerance_percent": 1})
    assert load(stand, abort_at_kg=3).verdict == "under"
    leak_until_seen(stand)
    stand.save()
    assert read_stage(stand.data, "S-1").line(LINE).verdict == "in_doubt"
    asked = stand.site, stand.data, stand.recipe, 0, load_label("S-1")
    with pytest.raises(InputError) as caught:
        plan_load(*asked)
    assert code_of(caught) == "stage_leaked_into"

    book_weighing(stand.data, "S-1", LINE, Mass(stand.plant.stage_kg, 0.01), ENGINEER)
    rest, _ = plan_load(*asked)
    assert rest.target_kg == pytest.approx(20 - stand.plant.stage_kg)
