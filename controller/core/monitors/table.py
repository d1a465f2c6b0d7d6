"""Every monitor: when it is armed, what it measures, and what it says when it trips."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from controller.core.estimate.feed import Feed
from controller.core.messages import Margins
from controller.core.monitors import devices, gas, rest, weight, witnesses
from controller.core.monitors.view import Check, View
from controller.core.sensing.senses import Senses
from controller.wording.phrase import Phrase


class Monitor(NamedTuple):
    title: str
    unit: str = ""  # none: it is simply on or off, and has no margin
    says: str = ""  # with the value and the limit; a check may bring its own words


class Trip(NamedTuple):
    monitor: str
    cause: str
    detail: str


# Armed always.
_OF_DEVICES: dict[Callable[[Senses], Check | None], Monitor] = {
    devices.scale_link: Monitor("Silence of the scale", "s"),
    devices.gas_link: Monitor("Silence of the gas meter", "s"),
    devices.witness_link: Monitor("Silence of the second witness", "s"),
    devices.io_link: Monitor("Silence of the I/O block", "s"),
    devices.emergency_stop: Monitor("Emergency stop"),
    devices.permissives: Monitor("Permissive inputs"),
    devices.transmitter: Monitor("Loss of the pressure signal", "s", "no valid pressure signal"),
    devices.read_back: Monitor("An output against its read-back", "s"),
    devices.limit_switch: Monitor("A valve against its limit switch", "s"),
}
# Armed at each new reading of an open segment, until something has upset its load.
_OF_THE_FEED: dict[Callable[[View, Feed], Check | None], Monitor] = {
    weight.weight_rise: Monitor("Rise in weight", "kg", "the weight jumped by +{0:.4g} kg"),
    weight.weight_drop: Monitor("Sudden fall in weight", "kg", "the weight jumped by -{0:.4g} kg"),
    weight.surge: Monitor("Load ahead of its course", "kg", "the flow rose: {0:.3g} kg ahead"),
    weight.sag: Monitor("Load behind its course", "kg", "the flow fell away: {0:.3g} kg behind"),
    weight.run_on: Monitor("Run-on after a valve shut", "kg"),
    weight.fast_start: Monitor(
        "Load past what a new feed can pass", "kg", "{0:.3g} kg more left than the feed can pass"
    ),
    weight.early_start: Monitor(
        "Load ahead of a new feed's valve",
        "kg",
        "the scale shows {0:.3g} kg more than can have left since the feed opened",
    ),
    weight.slow_start: Monitor(
        "Load behind the flow before a weighing",
        "kg",
        "the scale shows {0:.3g} kg less than this feed passed before the weighing",
    ),
    weight.frozen: Monitor("Flow under one reading", "kg", "one reading while {0:.3g} kg flowed"),
    gas.blind: Monitor("Gas under one reading", "kg", "gas has come in for {0:.2g} kg of liquid"),
    weight.no_flow: Monitor("Time with no flow", "s", "no flow for {0:.0f} s, with feed open"),
    weight.coarse_adds: Monitor(
        "Fine feed against both feeds", "kg/s", "the coarse valve adds nothing to the fine feed"
    ),
    weight.flow_limit: Monitor(
        "Flow against the recipe", "kg/s", "{0:.3g} kg/s, where the recipe allows {1:.3g}"
    ),
    weight.flow_rise: Monitor(
        "Flow against its past", "kg/s", "{0:.3g} kg/s, where this feed has never passed {1:.3g}"
    ),
}
# Armed whenever their witness has something new to say, until something has upset the load.
_OF_WITNESSES: dict[Callable[[View, Feed], Check | None], Monitor] = {
    witnesses.creeping_flow: Monitor(
        "Flow against its least",
        "%",
        "the flow has risen by {0:.1f} %, and no pressure explains it",
    ),
    witnesses.owed_flow: Monitor(
        "Flow against what it was before a force",
        "%",
        "the flow shows {0:.0f} % less than before the stop: the tank may still bind",
    ),
    witnesses.displacement: Monitor("Weight lost against liquid displaced", "kg"),
    witnesses.second_witness: Monitor("Load against the second witness", "kg"),
}
# Armed from Start to the result: always, while pressurising, at a gas reading, or at a weighing.
_ALWAYS: dict[Callable[[View], Check | None], Monitor] = {
    gas.pressure: Monitor("Departure from working pressure", "kPa"),
    gas.no_rise: Monitor("Gas that raised no pressure", "kPa"),
    rest.slow_fill: Monitor("Time of the fill", "s", "the fill took over {1:g} s"),
}
_OF_THE_RAMP: dict[Callable[[View], Check | None], Monitor] = {
    gas.ramp_step: Monitor("Step while pressurising", "kg", "the weight jumped by {0:.4g} kg"),
    gas.ramp_loss: Monitor(
        "Loss while pressurising", "kg", "the scale shows {0:.3g} kg less than the gas counted"
    ),
    gas.gas_check: Monitor("Gas weighed against gas counted", "kg"),
    gas.no_pressure: Monitor("Time with no rise in pressure", "s"),
    gas.slow_ramp: Monitor("Time of pressurising", "s"),
}
_OF_THE_METER: dict[Callable[[View], Check | None], Monitor] = {
    gas.gas_missed: Monitor("Gas that passed uncounted"),
    gas.gas_carried: Monitor("A break in the gas total"),
    gas.gas_stands: Monitor("Gas flow under one total", "L", "one total while {0:.2g} L flowed"),
    gas.gas_balance: Monitor("Gas against the liquid that left", "kg"),
}
_AT_REST: dict[Callable[[View], Check | None], Monitor] = {
    rest.leak: Monitor("Loss at rest", "kg"),
    rest.gain: Monitor("Gain at rest", "kg"),
    rest.restless: Monitor("Restlessness of the scale", "kg"),
    rest.unrest: Monitor("Wait for standstill", "s"),
    rest.dispute: Monitor("A weighing against dead reckoning"),
    rest.shortfall: Monitor(
        "Less weighed than fed", "kg", "the scale shows {0:.3g} kg less than the feed passes"
    ),
    rest.surplus: Monitor(
        "More weighed than fed", "kg", "{0:.3g} kg more left than the feed passes"
    ),
    rest.blind_pulses: Monitor(
        "Top-ups under one reading", "kg", "top-ups do not move the reading"
    ),
    rest.no_room: Monitor("Room to try a valve that stuck"),
    rest.supply: Monitor("Need against supply", "kg"),
    rest.slow_disk: Monitor("Wait for the disk", "s", "the baseline was not saved within {1:g} s"),
}

MONITORS: dict[str, Monitor] = {
    read.__name__: monitor
    for group in (
        _OF_DEVICES,
        _OF_THE_FEED,
        _OF_WITNESSES,
        _ALWAYS,
        _OF_THE_RAMP,
        _OF_THE_METER,
        _AT_REST,
    )
    for read, monitor in group.items()
}

Checks = list[tuple[str, Check]]


def check_devices(senses: Senses) -> Checks:
    return [(read.__name__, check) for read in _OF_DEVICES if (check := read(senses))]


def check_fill(view: View) -> Checks:
    tank, senses, feed = view.tank, view.senses, view.tank.feed
    checks: Checks = []
    if feed is not None and not view.books.upset:
        reads = [*_OF_THE_FEED, *_OF_WITNESSES] if feed.sights else _OF_WITNESSES
        checks += [(read.__name__, check) for read in reads if (check := read(view, feed))]
    armed = [*_ALWAYS]
    if tank.ramp is not None:
        armed += _OF_THE_RAMP
    if tank.gas is not None and (tank.gas.fresh or senses.gas_break or senses.gas_missed):
        armed += _OF_THE_METER
    if feed is None or not feed.valves:
        armed += _AT_REST
    return checks + [(read.__name__, check) for read in armed if (check := read(view))]


def trips(checks: Checks) -> list[Trip]:
    return [
        Trip(name, cause, _detail(name, value, limit, about))
        for name, (value, limit, cause, about) in checks
        if value > limit
    ]


def _detail(name: str, value: float, limit: float, about: str) -> Phrase:
    if isinstance(about, Phrase):
        return about
    said = about or MONITORS[name].says.format(value, limit)
    figures = {key: f for key, f in (("value", value), ("limit", limit)) if math.isfinite(f)}
    return Phrase.worded(said, f"monitor.{name}", {"said": said, **figures})


def keep_worst(margins: dict[str, tuple[float, float]], checks: Checks) -> None:
    for name, (value, limit, _, _) in checks:
        if value > 0 and limit > 0:
            worst = margins.get(name)
            if worst is None or value * worst[1] > worst[0] * limit:
                margins[name] = (value, limit)


class Margin(NamedTuple):
    monitor: str
    title: str
    value: float
    limit: float
    unit: str

    @property
    def percent(self) -> float:
        return 100 * self.value / self.limit


def nearest(margins: Margins) -> Iterable[Margin]:
    """Those that came nearest to a stop first."""
    found = [
        Margin(name, known.title, value, limit, known.unit)
        for name, (value, limit) in margins.items()
        if (known := MONITORS.get(name, Monitor(name)))
    ]
    return sorted(found, key=lambda margin: -margin.percent)
