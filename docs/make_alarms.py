"""Write alarms.md from the core's own tables. A test fails while the page is out of date."""

from collections import defaultdict
from pathlib import Path

from controller.core.alarm_table import ALARMS, STOPS_VENTING
from controller.core.states import RUNNING, TRANSITIONS, Signal, State

PAGE = """\
# States and alarms

`python docs/make_alarms.py` makes this page from the code. [safety.md](safety.md) gives the limits
at which each interlock trips.

## States

```mermaid
stateDiagram-v2
    [*] --> idle
{diagram}
```

Capitalised labels are commands. A command with no arrow from a state is refused there, with the
reason. `Acknowledge` and `AcknowledgeAll` are taken in every state and change none. Valves open
only in the running states, while venting and in [manual mode](stages.md#manual-mode).

## Alarms

An alarm is `unacknowledged`, `acknowledged`, `returned_unacknowledged` or `normal`, as in ISA-18.2.
The alarm that caused a hold is marked first-out.

An alarm that holds shuts every valve, and bars `Arm`, `Start` and `Resume` until it clears. Nothing
resumes by itself. Some causes cannot be seen with the valves shut, so those alarms clear when they
are acknowledged, which on the panel takes **Mended…**. Do that only after the mend. Venting is
often the way out of a fault, so only these alarms stop it: {stops_venting}.

| Code | Priority | Holds | Clears | Cause | What to do |
|---|---|---|---|---|---|
{alarms}
"""


def diagram() -> list[str]:
    arrows = defaultdict(list)
    for (state, cause), ends in TRANSITIONS.items():
        # What stops one running state stops them all, so it is drawn once.
        start = "running" if state in RUNNING and cause is not Signal.DONE else state
        for end in ends:
            if cause not in arrows[start, end]:
                arrows[start, end].append(cause)
    return [
        "state running {",
        *(f"    {state}" for state in State if state in RUNNING),
        "}",
        *(f"{start} --> {end}: {', '.join(causes)}" for (start, end), causes in arrows.items()),
    ]


def page() -> str:
    rows = [
        (f"`{code}`", k.priority, "yes" if k.holds else "no", k.clears, k.cause, k.action)
        for code, k in ALARMS.items()
    ]
    return PAGE.format(
        diagram="\n".join(f"    {line}" for line in diagram()),
        stops_venting=", ".join(f"`{code}`" for code in ALARMS if code in STOPS_VENTING),
        alarms="\n".join(f"| {' | '.join(row)} |" for row in rows),
    )


if __name__ == "__main__":
    Path(__file__).with_name("alarms.md").write_text(page(), "utf-8")
