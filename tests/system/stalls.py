"""Notices when the test machine itself stands still, as a virtual one does while its host is busy.

A stall silences every stand-in and holds up the scan, so the controller rightly holds its fill,
and the test has shown nothing. The witness is a process that only sleeps, with a thread on each
processor: no fault of the product can make it late.
"""

import contextlib
import math
import os
import subprocess
import sys
import threading
import time
from collections import deque

_NAP_S = 0.02
_LATE_S = 0.02  # less is the scheduler's ordinary delay
# Half of what holds up a scan, lost within the time for which a device may be silent.
_LOST_S, _WITHIN_S = 0.15, 0.5


class Witness:
    def __init__(self):
        self.process = subprocess.Popen(
            [sys.executable, "-I", __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self._stalls_s = [-math.inf]
        self.process.stdout.readline()
        os.set_blocking(self.process.stdout.fileno(), False)

    def close(self):
        self.process.communicate()

    def last_stall_s(self):
        """When it ended, by `time.monotonic`."""
        self._stalls_s += map(float, (self.process.stdout.read() or b"").split())
        return max(self._stalls_s)


def _watch(processor, ready):
    os.sched_setaffinity(0, {processor})
    with contextlib.suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), -10)  # as the stands are
    late = deque()
    woke_s = time.monotonic()
    ready.wait()
    while True:
        time.sleep(_NAP_S)
        due_s, woke_s = woke_s + _NAP_S, time.monotonic()
        if woke_s - due_s > _LATE_S:
            late.append((woke_s, woke_s - due_s))
            while late[0][0] < woke_s - _WITHIN_S:
                late.popleft()
            if sum(by_s for _, by_s in late) > _LOST_S:
                os.write(sys.stdout.fileno(), b"%f\n" % woke_s)


if __name__ == "__main__":
    processors = os.sched_getaffinity(0)
    all_ready = threading.Barrier(len(processors), lambda: print("watching", flush=True))
    for number in processors:
        threading.Thread(target=_watch, args=(number, all_ready), daemon=True).start()
    sys.stdin.read()  # ends with the tests, however they end
