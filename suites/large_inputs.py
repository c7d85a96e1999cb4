#!/usr/bin/env python3
"""Gigabytes scan to the end in flat memory and with no temporary file, from a file and from a pipe."""
import argparse
import os
import random
import sys
import tarfile
import tempfile
import zlib
from pathlib import Path

from support.daemon_process import Failed, need
from support.measured import scan

GIB, MOST_MEGABYTES = 1 << 30, 64
SIGNATURES = f"""
[[signature]]
name = "Gap"
hex = "{b'GAP-OPENS'.hex()} {{{4 * GIB}-}} {b'GAP-CLOSES'.hex()}"
""" + "".join(f'[[signature]]\nname = "{name}"\ntext = "MARK-{name}"\n' for name in ("Two", "Four", "End"))
OFFSETS = {"Gap": 1000, "Two": 2 * GIB - 4, "Four": 4 * GIB - 4, "End": 5 * GIB - 8}


def write_sparse(path):
    pieces = {offset: f"MARK-{name}" for name, offset in OFFSETS.items()}
    pieces.update({OFFSETS["Gap"]: "GAP-OPENS", 4 * GIB + 5000: "GAP-CLOSES"})
    with open(path, "wb") as file:
        for offset, text in pieces.items():
            os.pwrite(file.fileno(), text.encode(), offset)
    return OFFSETS


def write_archive(path, gigabytes):
    """A tar.gz that packs about as well as logs do. It is one gzip member for each 16 MiB, so that it is quick to make."""
    rng = random.Random(1)
    block = zlib.compress(b"".join(rng.randbytes(64) * 64 for _ in range(4096)), wbits=31)
    with open(path, "wb") as file:
        for name, size in (("large", gigabytes * GIB), ("last", 512)):
            (entry := tarfile.TarInfo(name)).size = size
            file.write(zlib.compress(entry.tobuf(tarfile.GNU_FORMAT), wbits=31))
            file.writelines([block] * (size >> 24))
        file.write(zlib.compress(b"MARK-End".ljust(3 * 512, b"\0"), wbits=31))
    return {"End": 0}


def check(binary, work, gigabytes):
    (work / "marks.toml").write_text(SIGNATURES)
    command = [binary, "scan", "--all-matches", "--no-cache", "-s", work / "marks.toml"]
    # A spool could not be made there, and the report would say so.
    environment = {**os.environ, "TMPDIR": str(work / "missing")}
    sparse, archive = work / "5-GiB", work / f"{gigabytes}-GiB.tar.gz"
    for path, expected in ((sparse, write_sparse(sparse)), (archive, write_archive(archive, gigabytes))):
        for piped in (False, True):
            record, seconds, megabytes = scan(command, path, piped, env=environment)
            print(f"{path.name} from a {'pipe' if piped else 'file'}: {seconds:.1f} s, {megabytes:.0f} MB (under {MOST_MEGABYTES})")
            found = {each["name"]: each["offset"] for each in reversed(record["detections"])}
            need(found == expected and not record["reasons"] and record["bytes"] == path.stat().st_size, record)
            need(megabytes < MOST_MEGABYTES, "too much memory")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, required=True)
    parser.add_argument("--gigabytes", type=int, default=20, help="what the archive holds (default 20)")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        try:
            check(args.binary.resolve(), Path(folder), args.gigabytes)
        except Failed as failure:
            sys.exit(f"FAILED: {failure}")


if __name__ == "__main__":
    main()
