"""Runs sigsieve for the differential suites, and adds up how far it agrees with a peer."""
import argparse
import json
import subprocess
from pathlib import Path

SHOWN = 12


def arguments(description):
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--binary", type=Path, required=True, help="the sigsieve to test")
    parser.add_argument("sets", type=Path, nargs="+", help="folders of signatures, each tested by itself")
    parser.add_argument("--count", type=int, default=600, help="signatures to take from each set (default 600)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--corpus", type=Path, help="clean files to compare on too")
    parser.add_argument("--keep", type=Path, help="write the samples here, and leave them")
    return parser.parse_args()


def scan(command, *flags, piped=None):
    """The records of one run, by path."""
    done = subprocess.run([*map(str, command), *map(str, flags)], input=piped, capture_output=True)
    if done.returncode not in (0, 1, 3):
        raise SystemExit(f"sigsieve exited with {done.returncode}: {done.stderr.decode()[-2000:]}")
    return {record["path"]: record for record in map(json.loads, done.stdout.splitlines())}


def loaded_share(binary, source):
    """How many signatures with a body, an expression, a hash or a rule load, and how many there are."""
    done = subprocess.run([binary, "check", "--json", source], capture_output=True, check=True)
    report = json.loads(done.stdout)
    counted = lambda kinds: sum(count for kind, count in kinds.items() if kind != "clamav other")
    loaded = counted(report["loaded_by_kind"])
    return loaded, loaded + counted(report["unsupported_by_kind"])


def agree(label, ours, theirs, least):
    """Both map a path to a set of names. Prints the share of detections that both made, and says whether it is enough."""
    pairs = [{(path, name) for path, names in side.items() for name in names} for side in (ours, theirs)]
    both, either = pairs[0] & pairs[1], pairs[0] | pairs[1]
    share = len(both) / len(either) if either else 1
    print(f"{label}: {len(both)} of {len(either)} detections agree, {share:.2%} (at least {least:.1%}); "
          f"{len(pairs[1] - both)} missed, {len(pairs[0] - both)} extra", flush=True)
    for word, only in (("missed", pairs[1] - both), ("extra", pairs[0] - both)):
        for path, name in sorted(only)[:SHOWN]:
            print(f"  {word}: {name} in {path}")
    return share >= least
