"""A process's processor time and its children, from Linux's /proc."""

import contextlib
import os
from pathlib import Path


def _stat(pid: int) -> list[str]:
    """The fields after the name, which may hold spaces: the third of proc(5) comes first."""
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()


def cpu_s(pid: int) -> float:
    fields = _stat(pid)
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def children(pid: int) -> list[int]:
    found = []
    for entry in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            state, parent, *_ = _stat(int(entry.name))
            if int(parent) == pid and state != "Z":
                found.append(int(entry.name))
    return found
