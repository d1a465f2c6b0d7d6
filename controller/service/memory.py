"""The memory that a process holds."""

import os
from pathlib import Path


def resident_mb(pid: int) -> float:
    """Nought for a process that has gone, and on a system with no /proc."""
    try:
        pages = int(Path(f"/proc/{pid}/statm").read_bytes().split()[1])
    except OSError:
        return 0.0
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6
