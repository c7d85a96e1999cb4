"""Unpacking and scanning each format, against clamscan where that opens it, and a 4 GB ISO's memory."""

import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path

from harness import scanners
from harness.bench import Bench
from harness.figures import Figure
from harness.inputs import Input
from harness.process import Failed, require, run
from harness.wrappers import WRAPPERS
from support.archivers import ARCHIVERS, Archiver, pack

NEEDS = ()
# The last file of each archive. Its signature is its hash, so a scanner finds it only by unpacking.
LAST = b"".join(b"line %d of the last file\n" % number for number in range(3000))
LAST_NAME = "zz-last.txt"
CONTENT_MB, LARGEST_FILE_MB = 4, 1
ISO_GB = 4
TITLES = (
    "RAR 3",
    "RAR 5",
    "ISO with Joliet and Rock Ridge",
    "ISO with UDF",
    "FAT behind MBR",
    "VHDX",
    "ARJ, method 1",
    "ARJ, method 4",
    "LHA, -lh5-",
    "zip with PPMd",
    "SquashFS with gzip",
    "SquashFS with xz",
    "LZ4",
    "lzip",
    "compress",
)
FORMATS: dict[str, Archiver] = {title: ARCHIVERS[title] for title in TITLES} | WRAPPERS


def content(bench: Bench) -> dict[str, bytes]:
    """Programs and text from the corpus, half each."""
    files = {}
    for part in ("pe", "text"):
        room = CONTENT_MB * 10**6 // 2 // bench.args.sample
        for path in bench.whole_part(part).files:
            if 20_000 <= (size := path.stat().st_size) <= min(room, LARGEST_FILE_MB * 10**6):
                files[f"{len(files):05}{path.suffix}"] = path.read_bytes()
                room -= size
    return files | {LAST_NAME: LAST}


def alone(bench: Bench, title: str, archiver: Archiver, files: dict[str, bytes]) -> Input:
    folder = bench.folder()
    pack(archiver, files, folder / "archive")
    return Input(title, folder, planted=True)


def speeds(bench: Bench, sources: list[Path]) -> Iterator[Figure]:
    """In MB of content a second. Both scanners go on after a match, so both read every member."""
    ours, theirs = scanners.sigsieve(bench, sources, "--all-matches"), scanners.clamscan(sources)
    theirs.command.append("--allmatch")
    files = content(bench)
    megabytes = sum(map(len, files.values())) / 1e6
    for title, archiver in FORMATS.items():
        part = alone(bench, title, archiver, files)
        opens = any(theirs.detections(theirs.scan(part.folder).output).values())
        raced = bench.race([ours, theirs] if opens else [ours], part)
        own, *peer = (speed.mb_per_second * megabytes / part.megabytes for speed in raced)
        if opens:
            yield Figure(title, "MB/s", own, "clamscan", peer[0], at_least=1)
        else:
            yield Figure(title, "MB/s", own, note="clamscan does not open it")


def large_iso(bench: Bench, sources: list[Path]) -> Figure:
    """Its files are zeros, which the image keeps as holes, so that it takes little room on the disk."""
    tree, image, size = bench.folder(), bench.folder() / "large.iso", ISO_GB * 2**30 // bench.args.sample
    for number in range(64):
        (path := tree / f"{number:02}.bin").touch()
        os.truncate(path, size // 64)
    (tree / LAST_NAME).write_bytes(LAST)
    write = f'{require("genisoimage", "install genisoimage")} -quiet -J -R "$0" | cp --sparse=always /dev/stdin "$1"'
    run(["sh", "-c", write, tree, image], cores=2)
    done = scanners.sigsieve(bench, sources).scan(image)
    record = json.loads(done.output)
    if [found["member"] for found in record["detections"]] != [[LAST_NAME]] or record["reasons"]:
        raise Failed(f"sigsieve did not reach the last file of the ISO: {record}")
    return Figure(f"peak memory on an ISO of {size / 2**30:.2g} GB", "MB", done.peak_mb, at_most=64)


def measure(bench: Bench) -> Iterator[Figure]:
    last = bench.write("last.hdb", f"{hashlib.md5(LAST).hexdigest()}:{len(LAST)}:Last\n")
    sources = [last, bench.mark_signature("ndb")]
    yield from speeds(bench, sources)
    yield large_iso(bench, sources)
