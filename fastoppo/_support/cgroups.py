"""The limits of this process's control group, and of those above it, in either of Linux's forms."""

import functools
import math
from contextlib import suppress
from pathlib import Path

_OWN, _ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory() -> float:
    """In bytes."""
    files = (
        f / name for f in _folders("memory") for name in ("memory.max", "memory.limit_in_bytes")
    )
    return min(_numbers(file)[0] for file in files)


def free_memory() -> float:
    """The bytes left under the limits, after what all processes of the container use.

    Cached files do not count as used, since the system gives them up.
    """
    free = [math.inf]
    for folder in _folders("memory"):
        for limit, used in ("max", "current"), ("limit_in_bytes", "usage_in_bytes"):
            most, taken = (_numbers(folder / f"memory.{name}")[0] for name in (limit, used))
            if max(most, taken) < math.inf:
                free.append(most - taken + _cached(folder))
    return min(free)


def _cached(folder: Path) -> int:
    with suppress(OSError, ValueError):
        lines = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        return sum(
            int(lines.get(f"total_{key}", lines.get(key, 0)))
            for key in ("active_file", "inactive_file")
        )
    return 0


@functools.cache
def cores() -> float:
    """How many the quota of CPU time is worth."""
    quotas = [math.inf]
    for folder in _folders("cpu"):
        separate = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        for quota, *period in _numbers(folder / "cpu.max"), separate:
            if 0 < quota < math.inf and period:
                quotas.append(quota / period[0])
    return min(quotas)


def _folders(controller: str) -> list[Path]:
    return _find_folders(controller, _OWN, _ROOT)


@functools.cache
def _find_folders(controller: str, own: Path, root: Path) -> list[Path]:
    """In a container the group's own folder may be the root, so that some do not exist."""
    folders = [root, root / controller]
    with suppress(OSError, ValueError):
        for line in own.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                path = Path(group.lstrip("/"))
                folders += [root / controllers / part for part in (path, *path.parents)]
    return [folder for folder in dict.fromkeys(folders) if folder.is_dir()]


def _numbers(file: Path) -> list[float]:
    with suppress(OSError, ValueError):
        return [math.inf if x == "max" else int(x) for x in file.read_text().split()] or [math.inf]
    return [math.inf]
