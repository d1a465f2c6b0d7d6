"""What the books know besides the ledger. Checkpoints store it."""

from dataclasses import dataclass


@dataclass
class Memo:
    supply_kg: float  # what the tank could give when armed
    sound_kg: float  # the load up to which the flow is known to have been as it should
    stuck_kg_per_s: float = 0.0  # through a valve that has failed to shut
    stuck_kg: float = 0.0  # booked to that valve, until a leak check shows that it was no leak
    unproven_s: float = 0.0  # of booked metering that no leak check has followed yet
    unweighed_s: float = 0.0  # from the last weighing to the stop
    stop_kpa: float | None = None
    vented: bool = False  # before the open segment could be weighed
    proved_s: float = 0.0  # the metering time up to which a drift has been looked for
    drifted_kg: float = 0.0  # the loss over that time, by slopes that were too small to trip
    unseen_kg_per_s: float = 0.0  # the drift that the proofs leave possible, and would cost most
    held_kg: float = 0.0  # the last planned hold that was made
    pausing: bool = False  # at that hold
