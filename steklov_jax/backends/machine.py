"""What the operating system allows this process: its memory, and whether it may still use XLA."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from steklov_jax.errors import warn

_first_user: list[int] = []  # the process in which a program first ran


def warn_if_forked() -> None:
    """A fork copies XLA's thread pool without its threads, so the child may wait for ever."""
    if _first_user and _first_user[0] != os.getpid():
        warn(
            "This process was forked from one that had already solved, and JAX may hang in it. "
            'Start workers with multiprocessing.get_context("spawn"), or use sx.sweep.',
            RuntimeWarning,
        )
    _first_user[:] = [os.getpid()]


@cache
def memory_bytes(root: Path = Path("/")) -> int:
    """That of the machine, or that of a container, a Slurm job or a systemd unit if it is less."""
    return min([_physical_bytes(), *_cgroup_limits(root)])


def _physical_bytes() -> int:
    if sys.platform == "win32":
        # MEMORYSTATUSEX takes 64 bytes. It starts with that length, and has the total at byte 8.
        status = (ctypes.c_uint64 * 8)(64)
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else sys.maxsize
    with suppress(ValueError, OSError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return sys.maxsize


def _cgroup_limits(root: Path) -> Iterator[int]:
    """The limits of this process's control groups and of all above them, in either version."""
    lines = ["0::/", "0:memory:/"]  # a container may see its own group as the root
    with suppress(OSError):
        lines += (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, name = (controllers, "memory.limit_in_bytes") if controllers else ("", "memory.max")
        path = Path(group.lstrip("/"))
        for folder in (path, *path.parents):
            with suppress(ValueError, OSError):  # no limit is written as "max"
                yield int((root / "sys/fs/cgroup" / mount / folder / name).read_text())
