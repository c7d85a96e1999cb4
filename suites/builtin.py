#!/usr/bin/env python3
"""The built-in signatures pass their samples, and detect nothing in known-good files.

Scans the folders given (by default /usr and /etc), the sigsieve binary and the files of this checkout.
"""
import argparse
import collections
import json
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
NOT_SOURCE = (".git", "target", "fuzz/target", "fuzz/corpus", "fuzz/artifacts")
# In two pieces, since this file is scanned too.
CONTROL = "@ev" + "al($_POST["


def scan(sigsieve, paths):
    """One record for each file."""
    command = [sigsieve, "scan", "--json", "--all-matches", "--no-cache"]
    command += [f"--exclude={ROOT / name}" for name in NOT_SOURCE]
    with subprocess.Popen([*command, *paths], stdout=subprocess.PIPE) as child:
        yield from map(json.loads, child.stdout)
    if child.returncode not in (0, 1, 2, 3):
        sys.exit(f"sigsieve ended with status {child.returncode}")


def faults(sigsieve, path, control):
    """Scans a control file in the same run, so that silence is known to mean something."""
    verdicts, size, found_control = collections.Counter(), 0, False
    for record in scan(sigsieve, [path, control]):
        if record["path"] == str(control):
            found_control = record["verdict"] == "infected"
            continue
        verdicts[record["verdict"]] += 1
        size += record["bytes"]
        for found in record["detections"]:
            yield f"false positive: {record['path']!r} {found['member']}: {found['name']} at {found['offset']}"
        # An ordinary user cannot read all of /etc.
        if record["verdict"] == "error" and "Permission denied" not in str(record["reasons"]):
            yield f"not scanned: {record['path']!r}: {record['reasons']}"
    print(f"{path}: {size / 1e6:.0f} MB, {dict(verdicts)}", flush=True)
    if not found_control:
        yield f"{path}: the control file was not detected"
    if not verdicts["clean"]:
        yield f"{path}: no file came out clean"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, required=True, metavar="BIN")
    parser.add_argument("folders", type=Path, nargs="*", default=[Path("/usr"), Path("/etc")], metavar="DIR")
    args = parser.parse_args()
    sigsieve = args.binary.resolve()
    if subprocess.run([sigsieve, "check", "--strict", ROOT / "signatures"]).returncode:
        sys.exit("the built-in signatures fail their check")
    with tempfile.TemporaryDirectory() as folder:
        control = Path(folder) / "control.php"
        control.write_text(CONTROL)
        # A copy, since the binary is usually inside the excluded target folder.
        binary = Path(folder) / "sigsieve"
        binary.write_bytes(sigsieve.read_bytes())
        found = [fault for path in (binary, ROOT, *args.folders) for fault in faults(sigsieve, path, control)]
    sys.exit("\n".join(found) or 0)


if __name__ == "__main__":
    main()
