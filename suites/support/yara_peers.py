"""What the suites that compare sigsieve with both libyara and YARA-X share."""

import json
import subprocess
from pathlib import Path

SHOWN = 15


def detections(binary: Path, rules: Path, *inputs: Path) -> dict[str, set[str]]:
    """For each file among or in `inputs`, by name, the rules that match it. Members of containers are left out."""
    command = [binary, "scan", "--json", "--all-matches", "--no-cache", "--follow-links", "-s", rules, *inputs]
    done = subprocess.run(command, capture_output=True, check=False)
    if done.returncode not in (0, 1, 3):
        raise SystemExit(f"sigsieve exited with {done.returncode}: {done.stderr.decode()[-2000:]}")
    records = map(json.loads, done.stdout.splitlines())
    return {Path(r["path"]).name: {found["name"] for found in r["detections"] if not found["member"]} for r in records}


def report(label: str, total: int, wrong: list[str], least: float) -> bool:
    """Prints how many of `total` were right and some that were not, and says whether that is enough."""
    share = 1 - len(wrong) / total if total else 0
    print(f"{label}: {total - len(wrong)} of {total}, {share:.2%} (at least {least:.1%})", flush=True)
    for line in wrong[:SHOWN]:
        print(f"  {line[:400]}")
    return share >= least
