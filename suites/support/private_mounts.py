"""Filesystems that nothing else can use.

A guard is asked about every file of a filesystem, and holds up whoever opens one. So only these are ever guarded.
"""

import contextlib
import ctypes
import functools
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path

from .daemon_process import need

CLONE_NEWNS = 0x20000


@functools.cache
def leave_shared_namespace() -> None:
    """From now on, the mounts of this thread and of its children are their own."""
    unshared = ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWNS) == 0
    need(unshared, f"cannot make a mount namespace, which takes root: {os.strerror(ctypes.get_errno())}")
    subprocess.run(["mount", "--make-rprivate", "/"], check=True)


@contextlib.contextmanager
def mounted(point: Path, *arguments: str | Path) -> Iterator[Path]:
    leave_shared_namespace()
    point.mkdir(parents=True, exist_ok=True)
    subprocess.run(["mount", "--no-mtab", *arguments, point], check=True)
    try:
        yield point
    finally:
        subprocess.run(["umount", "--no-mtab", "--lazy", point], check=True)


@contextlib.contextmanager
def tmpfs(point: Path) -> Iterator[Path]:
    with mounted(point, "-t", "tmpfs", "tmpfs"):
        need(point.stat().st_dev != point.parent.stat().st_dev, f"{point} is not a filesystem of its own")
        yield point
