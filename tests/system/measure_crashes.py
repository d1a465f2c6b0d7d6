"""Kill a real `fuelctl fill` twice in each of several bench fills, and print the true errors.

python -m tests.system.measure_crashes controller_killed|power_loss FIRST_SEED LAST_SEED
"""

import argparse
import random
import tempfile
import time
from pathlib import Path

from simulators.plant.faults import FaultKind
from tests.system import rig


def half_load(**recipe):
    """At the whole load's 60 g: the other half would only be more of the coarse feed."""
    return {"target_kg": 10, "recipe": {"tolerance_percent": 0.6, **recipe}}


def kill_at(stand, data, loaded_kg, how, *, resume):
    line = stand.line()
    with rig.start_fill(stand, data, resume=resume) as fill:
        rig.wait_until(
            lambda: line.true_kg > loaded_kg or fill.popen.poll() is not None,
            f"{loaded_kg} kg in the stage",
            timeout_s=150,
        )
        assert "isolation" in line.outputs_on
        line.inject(how)
        assert fill.wait().returncode < 0
    rig.wait_until(lambda: not line.outputs_on, "the watchdog to shut the valves", timeout_s=5)
    assert line.device("io").watchdog == "tripped"


def finish(stand, data):
    """The result of resuming, once the record has verified and replayed."""
    with rig.start_fill(stand, data, resume=True) as fill:
        done = fill.wait(timeout_s=150)
        assert (done.returncode, done.json["outcome"]) == (0, "in_tolerance")
    assert rig.fuelctl("records", "verify", "--data", data).returncode == 0
    again = rig.fuelctl("records", "replay", done.json["id"], "--data", data, "--json")
    assert again.json["differences"] == []
    assert again.json["delivered_kg"] == done.json["delivered_kg"]
    return done.json


def error_percent(folder, seed, how):
    rng = random.Random(seed)
    kills_kg = [rng.uniform(1, 9), rng.choice([rng.uniform(12, 17), rng.uniform(18.5, 19.6)])]
    scale = rng.choice(["mt-sics", "laumas-modbus"])
    gas_meter = rng.choice(["alicat", "bronkhorst-modbus"])
    with rig.stand(folder, seed=seed, scale=scale, gas_meter=gas_meter) as stand:
        for n, loaded_kg in enumerate(kills_kg):
            kill_at(stand, folder / "data", loaded_kg, how, resume=n > 0)
            time.sleep(rng.uniform(0, 3))
        finish(stand, folder / "data")
        return 100 * (stand.line().true_kg / stand.line().target_kg - 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    kinds = [FaultKind.CONTROLLER_KILLED, FaultKind.POWER_LOSS]
    parser.add_argument("how", type=FaultKind, choices=kinds)
    parser.add_argument("seeds", type=int, nargs=2)
    given = parser.parse_args()
    for seed in range(given.seeds[0], given.seeds[1] + 1):
        with tempfile.TemporaryDirectory() as folder:
            print(f"seed {seed}: {error_percent(Path(folder), seed, given.how):+.4f} %", flush=True)
