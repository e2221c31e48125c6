"""How much memory this process may use."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def limit() -> int:
    """The least of the machine's memory and the caps on the container and on the process."""
    return min([_installed(), *_container_caps(), *_process_caps()])


def _installed() -> int:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows has no sysconf: assume an ordinary desktop
        return 16 * 10**9


@cache
def _container_caps() -> list[int]:
    """Those of this process's control group and of each above it, in either version."""
    groups = [Path()]
    caps = []
    with suppress(OSError):
        lines = MEMBERSHIP.read_text().splitlines()
        groups += [Path(line.split(":", 2)[-1].lstrip("/")) for line in lines]
    for group in {parent for member in groups for parent in (member, *member.parents)}:
        for file in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                caps.append(int((CGROUPS / file).read_text()))
    return caps


def _process_caps() -> list[int]:
    """What ``ulimit -v`` and ``ulimit -d`` still leave."""
    if sys.platform == "win32":
        return []
    import resource

    caps = []
    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        cap = resource.getrlimit(kind)[0]
        if cap != resource.RLIM_INFINITY:
            with suppress(OSError):
                pages = int(Path("/proc/self/statm").read_text().split()[field])
                cap -= pages * resource.getpagesize()
            caps.append(max(cap, 0))
    return caps
