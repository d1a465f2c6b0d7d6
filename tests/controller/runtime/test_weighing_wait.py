import pytest

from controller.core.settings import Order
from controller.core.states import Verb
from controller.runtime.weighing_wait import last_weighing_s
from simulators.plant.cases import draw
from simulators.plant.plant import Plant
from simulators.virtual.rig import Rig
from simulators.virtual.site import recipe_for, stand_for


@pytest.mark.parametrize("case", ["n2o4", "field", "outdoors", "motorised", "slow-scale"])
@pytest.mark.parametrize("seed", [0, 3])
def test_a_held_fill_is_weighed_before_a_command_gives_up(case, seed):
    spec = draw(case, seed)
    rig = Rig(Plant(spec, seed), stand_for(spec))
    rig.start(Order("a", recipe_for(spec)))
    rig.run_until(lambda: rig.plant.stage_kg > 60)
    rig.ask(Verb.HOLD)
    held_s, limit_s = rig.time_s, last_weighing_s(rig.stand, rig.line.snapshot().metered)
    rig.run_until(lambda: rig.line.snapshot().at_rest)
    assert rig.time_s - held_s < limit_s <= 130
