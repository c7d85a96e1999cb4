"""How to call each scanner, and how to read from its output what it did."""
import json
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Callable

from .process import Failed, require, run

PEERS = Path(__file__).resolve().parent.parent / "peers"


@dataclass
class Scanner:
    name: str
    command: list  # the folder to scan comes last
    detections: Callable[[str], dict]  # from the output: the number of detections in each file scanned
    statuses: tuple = (0,)
    cores: int = 1

    def scan(self, path, **options):
        return run([*self.command, path], self.statuses, self.cores, **options)


def sigsieve(bench, sources, *flags, threads=1, cache="cache"):
    command = [bench.args.sigsieve, "scan", "--json", f"--threads={threads}", f"--cache-dir={bench.work / cache}"]
    command += [*flags, *(f"--signatures={source}" for source in sources)]
    return Scanner("sigsieve", command, examined, (0, 1, 3), threads)


def examined(output):
    records = [json.loads(line) for line in output.splitlines()]
    records = [record for record in records if record["verdict"] != "skipped"]
    for record in records:
        if record["verdict"] == "clean" and record["bytes"] < Path(record["path"]).stat().st_size:
            raise Failed(f"sigsieve did not read all of {record['path']}")
        if record["verdict"] not in ("clean", "infected"):
            raise Failed(f"sigsieve did not examine all of {record['path']}: {record['reasons']}")
    return {record["path"]: len({found["name"] for found in record["detections"]}) for record in records}


def listed(output):
    """For files of which some are encrypted or damaged on purpose."""
    records = map(json.loads, output.splitlines())
    return {record["path"]: len(record["detections"]) for record in records if record["verdict"] != "error"}


def clamscan(sources):
    # Past its default limits clamscan says OK without reading on.
    command = [require("clamscan", "install clamav"), "--recursive", "--no-summary", "--max-filesize=2000M",
               "--max-scansize=4000M", "--max-files=1000000", "--max-scantime=0"]

    def detections(output):
        lines = re.findall(r"^(.*): (OK|Empty file|\S+ FOUND)$", output, re.M)
        return {path: int(verdict.endswith("FOUND")) for path, verdict in lines}

    return Scanner("clamscan", command + [f"--database={source}" for source in sources], detections, (0, 1))


def boreal(rule_files):
    command = [require("boreal", "cargo install --locked boreal-cli"), "scan", "--no-warnings", "--count",
               "--recursive", "--no-follow-symlinks", "--disable-console-logs", "--threads=1"]
    return Scanner("boreal", command + [f"--rules-file=n{n}:{file}" for n, file in enumerate(rule_files)], counts)


def yara_x(rule_files):
    return Scanner("YARA-X", [sys.executable, PEERS / "yara_x_scan.py", *rule_files], counts)


def hyperscan(bench, literals_file):
    program, database = bench.work / "hyperscan", bench.work / "literals.hs"
    run([require("cc", "install a C compiler"), "-O2", "-o", program, PEERS / "hyperscan.c", "-lhs"])
    run([program, "compile", literals_file, database])
    return Scanner("Hyperscan", [program, "scan", database], counts)


def counts(output):
    return {path: int(count) for path, count in re.findall(r"^(.*): (\d+)$", output, re.M)}
