"""Monitors that hold the weight against another witness: its past, the gas, or the stage."""

from controller.core import tuning
from controller.core.estimate.feed import Feed
from controller.core.monitors.view import Check, View
from controller.core.states import RUNNING


def creeping_flow(view: View, feed: Feed) -> Check | None:
    history, gas = feed.history, view.tank.gas
    if not history.fresh:
        return None
    check = Check(100 * history.rise, 100 * history.limit)
    # With no transmitter, only the gas shows that the pressure has risen.
    if gas and not view.senses.stand.has_transmitter and gas.outruns(feed.course.kg_per_s):
        about = "the flow rises, and far more gas comes in than it makes room for"
        return check._replace(cause="pushed", about=about)
    # A spill makes room for gas. A lift does not, and nor does a weight that has stopped growing.
    model, risen_kg = view.tank.displacement, history.rise * history.window_s * feed.course.kg_per_s
    if model and model.hidden_kg < 0 and model.hinted_kg < -tuning.LIFTED_SHARE * risen_kg < 0:
        about = "the weight falls faster than before, but the gas makes way for no more liquid"
        return check._replace(cause="lifted", about=about)
    return check


def owed_flow(view: View, feed: Feed) -> Check | None:
    lack = feed.history.lack
    return lack and Check(100 * lack.share, 100 * lack.allowed)


def displacement(view: View, feed: Feed) -> Check | None:
    gas = view.tank.displacement
    if gas is None or not gas.fresh or not view.books.trusts_gas:
        return None
    kg = abs(gas.hidden_kg)
    if kg <= gas.limit_kg:
        return Check(kg, gas.limit_kg)
    than = "more" if gas.hidden_kg > 0 else "less"
    about = f"the gas has made way for {kg:.3g} kg {than} than the scale shows"
    if gas.hidden_kg > 0 and feed.course.kg_per_s > feed.history.most_kg_per_s:
        return Check(kg, gas.limit_kg, "spill", f"the flow has risen, and {about}")
    span_s, balance = tuning.FORCE_SPANS_S[0], view.tank.gas
    if gas.hidden_kg > 0 and view.senses.now_s - feed.changed_s > span_s:
        return Check(kg, gas.limit_kg, "frozen", f"the reading stands, and {about}")
    # No feed but the fine one can run on less gas than a meter counts.
    stands = gas.hidden_kg < 0 and feed.valves == feed.full and balance and balance.stood
    return Check(kg, gas.limit_kg, "gas" if gas.gas_at_fault or stands else "", about)


def second_witness(view: View, feed: Feed) -> Check | None:
    """Tight at a weighing. In between, either instrument may be behind the other."""
    tank, arrival, segment = view.tank, view.tank.arrival, view.tank.segment
    if not (arrival and arrival.fresh and segment and view.demand.state in RUNNING):
        return None
    arrived_kg, noise = arrival.kg or 0.0, feed.noise
    kg_per_s = feed.recent_kg_per_s(arrival.lag_s)
    if tank.standstill.weighing:
        load_kg, slack_kg = segment.weighed_kg(tank.standstill.weighing), noise.scatter_kg
    else:
        load_kg, slack_kg = feed.load_kg, tuning.STEP_BANDS * noise.band_kg
    load_kg = max(load_kg, 0.0)  # what primes the line does not arrive
    limit_kg = arrival.uncertainty_kg + tuning.OWN_ERROR_SHARE * load_kg + segment.before.doubt_kg
    limit_kg += slack_kg + kg_per_s * arrival.lag_s + noise.thrust_kg(kg_per_s)
    check = Check(abs(load_kg - arrived_kg), limit_kg)
    if check.value <= check.limit:
        return check
    return check._replace(about=f"{load_kg:.6g} kg left the tank, and {arrived_kg:.6g} kg arrived")
