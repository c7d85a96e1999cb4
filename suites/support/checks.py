"""Runs a suite whose checks each get a scratch folder."""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TypeVar

from .daemon_process import Failed

Fixture = TypeVar("Fixture")


def run_checks(
    description: str,
    checks: Iterable[Callable[[Fixture], None]],
    set_up: Callable[[Path, Path], AbstractContextManager[Fixture]],
) -> None:
    """`set_up` gets the binary and the folder, which every user may enter. A check's name is its title."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--binary", type=Path, required=True)
    binary = parser.parse_args().binary.resolve()
    os.umask(0o022)
    for check in checks:
        title = check.__name__.replace("_", " ")
        try:
            with tempfile.TemporaryDirectory(prefix="sigsieve-check-") as folder:
                os.chmod(folder, 0o755)
                with set_up(binary, Path(folder).resolve()) as fixture:
                    check(fixture)
        except Failed as failure:
            sys.exit(f"FAILED: {title}: {failure}")
        print(title, flush=True)
