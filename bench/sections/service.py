"""The daemon, as measured by bench/service.py, which starts its own servers and clients."""
import json
import sys
from pathlib import Path

from harness.figures import Figure
from harness.process import CORES, run

NEEDS = ("clamav",)


def measure(bench):
    results = bench.work / "service.json"
    command = [sys.executable, Path(__file__).resolve().parent.parent / "service.py", "--sigsieve", bench.args.sigsieve,
               "--corpus", bench.args.corpus, "--json", results]
    run(command + [f"--signatures={source}" for source in bench.args.clamav], cores=len(CORES))
    return (Figure(**row) for row in json.loads(results.read_text()))
