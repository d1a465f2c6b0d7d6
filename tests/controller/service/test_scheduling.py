import subprocess
import sys

SCRIPT = """
import os
from controller.service.scheduling import give_way, go_ahead

os.nice(max(-os.nice(0), 0))
for step in (lambda: None, go_ahead, give_way):
    step()
    print(os.nice(0))
"""


def test_the_opcua_process_is_behind_the_scan_and_never_ahead_of_others():
    said = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True)
    before, scan, opcua = map(int, said.split())
    assert scan == before or (before, scan) == (0, -10)
    assert opcua >= 0
    assert opcua > scan or scan == 19
