#!/usr/bin/env python3
"""Seeded mails, PDFs, documents and archives around a marker, from files and from pipes.

Whatever Python's `email`, qpdf, 7z, bsdtar, oletools or clamscan gets out, sigsieve must find, and a marker that is in
there is never `clean`. One in eight more has no marker, and must not be `infected` or, unless locked, `incomplete`.
"""

import argparse
import collections
import fcntl
import hashlib
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from random import Random

from support import readers
from support.agreement import scan
from variants import Variant, archives, encrypted, mail, office, pdf, pieces

MARK = b"WRAPPED-5c1e-MARK-harmless"
FAMILIES = [mail] * 7 + [pdf] * 4 + [office] * 5 + [encrypted] + [archives] * 3
PIPES_AT_ONCE = 200
PIPE_SIZE = 256 << 10
SHOWN = 25


def payloads(mark: bytes) -> list[bytes]:
    text = b'Attribute VB_Name = "M"\n' + b"' a line of filler\n" * 30 + b"' " + mark + b"\n' the end"
    return [text, b"\0\1\2" + Random(1).randbytes(500) + mark + bytes(range(200)), b"\x07" + mark + b"\0"]


@dataclass
class Sample:
    path: Path
    title: str
    has_mark: bool
    is_locked: bool
    # The signatures that a peer's output matches, and the peers that got the marker out.
    expected: set[str]
    peers: set[str]


def peel(variant: Variant, inner: bytes, path: Path) -> tuple[set[str], set[str]]:
    """The readers that give `inner` exactly, and those that give something with the marker in it."""
    exact, marked = set(), set()
    path.write_bytes(variant.data)
    for name in variant.readers:
        members = getattr(readers, name)(path).members
        if inner in members:
            exact.add(name)
        if any(MARK in member for member in members):
            marked.add(name)
    return exact, marked


def make(path: Path, seed: int, has_mark: bool) -> Sample:
    rng = Random(f"{seed} {path.name}")
    data = rng.choice(payloads(MARK if has_mark else b"nothing here"))
    sample, comes_out_exactly = Sample(path, "", has_mark, False, set(), set()), True
    for _ in range(rng.choice([1, 1, 1, 2])):
        variant = rng.choice(rng.choice(FAMILIES).WRITERS)(rng, data)
        exact, marked = peel(variant, data, path)
        sample.peers = marked | (sample.peers | exact if exact and sample.peers else set())
        comes_out_exactly &= bool(exact)
        sample.title, data = f"{variant.title} / {sample.title}", variant.data
        sample.is_locked |= variant.is_locked
        if len(data) > 8000:
            break
    if sample.peers:
        sample.expected = {"Mark", "Exact"} if comes_out_exactly else {"Mark"}
    return sample


def ask_clamscan(samples: list[Sample], signatures: Path) -> None:
    command = ["clamscan", "--no-summary", "--infected", "--allmatch", "-d", signatures, samples[0].path.parent]
    done = subprocess.run(command, capture_output=True, text=True)
    by_path = {str(sample.path): sample for sample in samples}
    for path, _, result in (line.rpartition(": ") for line in done.stdout.splitlines() if line.endswith(" FOUND")):
        if (name := result.split(".")[0]) != "Heuristics":
            by_path[path].expected.add(name)
            by_path[path].peers.add("clamscan")


def scan_pipes(command: list[str | Path], samples: list[Sample]) -> list[dict]:
    """Each sample waits in a pipe of its own, so that one process can scan many."""
    ends = []
    for sample in samples:
        data, (reading, writing) = sample.path.read_bytes(), os.pipe()
        if len(data) > 60_000:
            fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, max(len(data), PIPE_SIZE))
        with open(writing, "wb") as pipe:
            pipe.write(data)
        ends.append(reading)
    done = subprocess.run([*command, *(f"/dev/fd/{end}" for end in ends)], pass_fds=ends, capture_output=True)
    records = {record["path"]: record for record in map(json.loads, done.stdout.splitlines())}
    for end in ends:
        os.close(end)
    return [records[f"/dev/fd/{end}"] for end in ends]


def complaint(sample: Sample, record: dict) -> str | None:
    names = {detection["name"].split(".")[0] for detection in record["detections"]}
    if missed := sample.expected - names:
        return f"no {' or '.join(sorted(missed))}, unlike {', '.join(sorted(sample.peers))}"
    allowed = {"infected" if sample.has_mark else "clean"}
    if sample.is_locked:
        allowed = {"incomplete", "infected"} if sample.has_mark else {"incomplete"}
    return None if record["verdict"] in allowed else f"{record['verdict']} {record['reasons']}"


def write_signatures(folder: Path) -> None:
    folder.mkdir()
    (folder / "mark.ndb").write_text(f"Mark:0:*:{MARK.hex()}\n")
    lines = (f"{hashlib.sha256(data).hexdigest()}:{len(data)}:Exact\n" for data in payloads(MARK))
    (folder / "exact.hsb").write_text("".join(lines))


def run(binary: Path, work: Path, count: int, seed: int) -> bool:
    (work / "samples").mkdir(parents=True)
    write_signatures(work / "signatures")
    marks = [True] * count + [False] * (count // 8)
    paths = [work / "samples" / f"{number:05}" for number in range(len(marks))]
    with ProcessPoolExecutor() as pool:
        samples = list(pool.map(make, paths, [seed] * len(paths), marks, chunksize=25))
    ask_clamscan(samples, work / "signatures")
    command = [binary, "scan", "--json", "--no-cache", "--all-matches", "-s", work / "signatures"]
    from_files = scan(command, work / "samples")
    from_pipes = [record for batch in pieces(samples, PIPES_AT_ONCE) for record in scan_pipes(command, batch)]
    faults = []
    for sample, piped in zip(samples, from_pipes, strict=True):
        if why := complaint(sample, from_files[str(sample.path)]) or complaint(sample, piped):
            faults.append(f"  {sample.path.name} ({sample.title}): {why}")
    opened = collections.Counter(peer for sample in samples for peer in sample.peers)
    print(
        f"{len(samples) - len(faults)} of {len(samples)} variants are right from a file and from a pipe",
        *faults[:SHOWN],
        sep="\n",
    )
    print("The peers got the marker out of:", ", ".join(f"{peer} {number}" for peer, number in sorted(opened.items())))
    # A peer that opens next to nothing is broken, and would let anything pass.
    peers = ("python_email", "qpdf", "seven_zip", "bsdtar", "oletools", "clamscan")
    return not faults and all(opened[peer] >= count // 50 for peer in peers)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, required=True)
    parser.add_argument("--count", type=int, default=2000, help="variants with a marker (default 2000)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="write the variants in this new folder, and leave them")
    args = parser.parse_args()
    readers.require("7z", "bsdtar", "qpdf", "clamscan")
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(
            0 if run(args.binary.resolve(), (args.keep or Path(folder)).resolve(), args.count, args.seed) else "FAILED"
        )


if __name__ == "__main__":
    main()
