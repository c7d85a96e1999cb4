"""The command line of a suite that compares the binary with a peer in a scratch folder."""

import argparse
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from .daemon_process import Failed


def run_comparison(description: str | None, compare: Callable[[Path, Path], None]) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--binary", type=Path, required=True)
    binary = parser.parse_args().binary.resolve()
    with tempfile.TemporaryDirectory() as folder:
        try:
            compare(binary, Path(folder).resolve())
        except Failed as failure:
            sys.exit(f"FAILED: {failure}")
