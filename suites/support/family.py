"""A process together with its descendants, since sigsieve scans in worker processes."""

import contextlib
import re
import threading
from pathlib import Path

SAMPLE_SECONDS = 0.025


def children(pid: int) -> list[int]:
    found: list[int] = []
    with contextlib.suppress(OSError):
        for task in Path(f"/proc/{pid}/task").iterdir():
            with contextlib.suppress(OSError):
                found += map(int, (task / "children").read_text().split())
    return found


def family(pid: int) -> list[int]:
    return [pid, *(member for child in children(pid) for member in family(child))]


def figure(pid: int, file: str, key: str) -> int:
    """A number from one of a process's files in /proc, or 0 if the process has ended."""
    with contextlib.suppress(OSError):
        if found := re.search(rf"^{key}:\s*(\d+)", Path(f"/proc/{pid}/{file}").read_text(), re.M):
            return int(found[1])
    return 0


def total(pid: int, file: str, key: str) -> int:
    return sum(figure(member, file, key) for member in family(pid))


def unshared_kilobytes(pid: int) -> int:
    return sum(figure(pid, "smaps_rollup", key) for key in ("Private_Clean", "Private_Dirty"))


class Peak:
    """The peak memory of all that time(1) runs. It tells only that of the largest process, so the rest is sampled."""

    def __init__(self, time_pid: int) -> None:
        self._pid, self._beside_largest, self._done = time_pid, 0, threading.Event()
        self._sampler = threading.Thread(target=self._sample, daemon=True)
        self._sampler.start()

    def _sample(self) -> None:
        while not self._done.wait(SAMPLE_SECONDS):
            members = sorted(family(self._pid)[1:], key=lambda member: figure(member, "status", "VmHWM"))
            self._beside_largest = max(self._beside_largest, sum(map(unshared_kilobytes, members[:-1])))

    def megabytes(self, largest_kilobytes: int) -> float:
        """Pages that the processes share, such as those of the program, count with the largest."""
        self._done.set()
        self._sampler.join()
        return (largest_kilobytes + self._beside_largest) * 1024 / 1e6
