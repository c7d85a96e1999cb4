"""Files that are not in the page cache, and how much of one is."""

import ctypes
import mmap
import os
import random
from pathlib import Path

from .daemon_process import need

BLOCK_BYTES = 1 << 20


def write_uncached(path: Path, megabytes: int) -> None:
    block = random.Random(1).randbytes(BLOCK_BYTES)
    with open(path, "wb", buffering=0) as file:
        for number in range(1, megabytes + 1):
            file.write(block)
            if number % 256 == 0 or number == megabytes:
                os.fdatasync(file.fileno())
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    need(resident_share(path) < 0.01, f"{path} stays in memory; set TMPDIR to a folder on a disk")


def resident_share(path: Path, start: float = 0, end: float = 1) -> float:
    """The share of cached pages in a part of a file."""
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, mmap.MAP_PRIVATE) as memory:
        pages = -(-len(memory) // mmap.PAGESIZE)
        flags = ctypes.create_string_buffer(pages)
        address = ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(memory)))
        need(ctypes.CDLL(None).mincore(address, ctypes.c_size_t(len(memory)), flags) == 0, "mincore failed")
    part = flags.raw[int(pages * start) : int(pages * end)]
    return 1 - part.count(0) / len(part)
