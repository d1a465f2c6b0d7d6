import contextlib
import signal
import time

from tests.system import rig
from tests.system.stalls import Witness


def test_the_witness_tells_when_it_was_kept_from_running():
    with contextlib.closing(Witness()) as witness:
        witness.process.send_signal(signal.SIGSTOP)
        time.sleep(0.3)  # the stall itself
        ended_s = time.monotonic()
        witness.process.send_signal(signal.SIGCONT)
        rig.wait_until(lambda: witness.last_stall_s() >= ended_s, "word of the stall")
        assert witness.last_stall_s() <= time.monotonic()
