"""Builds and runs opens.c."""

import subprocess
from pathlib import Path

from .daemon_process import PATIENCE, need

NOBODY = 65534


class Opens:
    """It runs as nobody, so the folders on the way to its files must be open to all."""

    def __init__(self, folder: Path) -> None:
        self.program = folder / "opens"
        subprocess.run(["cc", "-O2", "-pthread", "-o", self.program, Path(__file__).with_suffix(".c")], check=True)

    def _run(self, *arguments: object) -> list[str]:
        done = subprocess.run([self.program, *map(str, arguments)], capture_output=True, text=True, timeout=PATIENCE)
        need(done.returncode == 0, f"opens {arguments[0]} failed: {done.stderr}")
        return done.stdout.split()

    def median_microseconds(self, file: Path, count: int) -> float:
        return float(self._run("time", file, count)[0])

    def race(self, folder: Path, count: int, mark: bytes) -> int:
        """How many of `count` opens of newly written infected files succeeded after the writer's close."""
        late, succeeded = map(int, self._run("race", folder, count, mark.decode()))
        need(late >= count, f"only {late} of {count} opens were made")
        return succeeded
