"""How much memory this process may use."""

from __future__ import annotations

import os
from functools import cache
from pathlib import Path


@cache
def limit() -> int:
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows has no sysconf: assume an ordinary desktop
        return 16 * 10**9
    try:  # a container's own limit
        return min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return memory
