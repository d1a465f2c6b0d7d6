"""The operator of the benchmark, who keeps one line filling."""

import asyncio
import contextlib
from collections import Counter

from asyncua.client.client import Client
from asyncua.ua.uaerrors import UaStatusCodeError

from controller.core.states import State
from controller.opcua.nodes import node_id
from simulators.live.line import LiveLine

_NEXT = {
    State.ARMED: ("Start",),
    State.HELD: ("AcknowledgeAll", "Resume"),
    State.COMPLETE: ("AcknowledgeAll", "Reset"),
    State.ABORTED: ("AcknowledgeAll", "Reset"),
}


async def keep_filling(client: Client, line: LiveLine, seen: Counter[str]) -> None:
    """Runs until cancelled. `seen` counts how often the line came into each state."""
    node, state, refilled_kg = client.get_node(node_id(line.name)), None, 0.0
    while True:
        await asyncio.sleep(0.5)
        # A refusal, or a value that is not Good, only means to try again.
        with contextlib.suppress(UaStatusCodeError):
            was, state = state, await client.get_node(node_id(line.name, "State")).read_value()
            seen[state] += state != was
            for verb in _NEXT.get(state, ()):
                await node.call_method(node_id(line.name, verb))
            if state == State.IDLE:
                used_kg, refilled_kg = line.true_kg - refilled_kg, line.true_kg
                if used_kg > 0.1:
                    _refill(line, used_kg)
                    await asyncio.sleep(5)
                await node.call_method(node_id(line.name, "AcknowledgeAll"))
                await node.call_method(node_id(line.name, "Arm"), line.name, 0.0)


def _refill(line: LiveLine, kg: float) -> None:
    line.call(lambda plant: plant.transfer(kg))
