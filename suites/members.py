#!/usr/bin/env python3
"""Every member that an independent reader extracts from real files is scanned, and few files are `incomplete`.

The members' digests become the signatures. Needs 7z, bsdtar, qpdf and oletools.
"""

import argparse
import hashlib
import sys
import tempfile
import zipfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from support import readers
from support.agreement import scan

MEMBERS_PER_MISS = 5000
FILES_PER_INCOMPLETE = 1000
MAIL_ENDINGS = (".eml", ".mbox", ".mht", ".mhtml", ".msg")
SHOWN = 40


@dataclass
class Expected:
    path: Path
    # The size and the reader of each member, by its digest.
    members: dict[str, tuple[int, str]]
    is_opened: bool


def is_locked_package(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as package:
            return b"encryption-data" in package.read("META-INF/manifest.xml")
    except (zipfile.BadZipFile, KeyError, OSError, RuntimeError, NotImplementedError, ValueError):
        return False


def extract(path: Path) -> Expected:
    with path.open("rb") as file:
        head = file.read(1024)
    if head.startswith((readers.OLE_MAGIC, b"{\\rt")):
        chosen = [readers.oletools]
    elif path.suffix.lower() in MAIL_ENDINGS:
        chosen = [readers.python_email]
    elif b"%PDF-" in head and path.suffix.lower() == ".pdf":
        chosen = [readers.qpdf]
    elif b"GNU.sparse" in head:
        # 7z leaves out the holes of these.
        chosen = [readers.bsdtar]
    else:
        chosen = [readers.seven_zip, readers.bsdtar]
    results = {reader.__name__: reader(path) for reader in chosen}
    is_locked = any(found.is_locked for found in results.values()) or is_locked_package(path)
    members = {
        hashlib.sha256(content).hexdigest(): (len(content), name)
        for name, found in results.items()
        for content in found.members
        # A decrypted document is written out anew, so it has other bytes than any that are in the file.
        if content and not (name == "oletools" and len(found.members) == 1 and content.startswith(readers.OLE_MAGIC))
    }
    return Expected(path, members, any(found.is_whole for found in results.values()) and not is_locked)


def within(title: str, faults: list[str], total: int, per_fault: int) -> bool:
    print(f"{len(faults)} of {total} {title} (at most 1 in {per_fault})")
    print(*(f"  {fault}\n" for fault in faults[:SHOWN]), sep="", end="")
    return total > 0 and len(faults) * per_fault <= total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, required=True)
    parser.add_argument("folder", type=Path, help="real documents, mail and archives")
    args = parser.parse_args()
    readers.require("7z", "bsdtar", "qpdf")
    paths = sorted(path for path in args.folder.resolve().rglob("*") if path.is_file())
    with ProcessPoolExecutor() as pool:
        files = list(pool.map(extract, paths, chunksize=8))
    with tempfile.TemporaryDirectory() as work:
        sizes = {digest: size for file in files for digest, (size, _) in file.members.items()}
        hashes = Path(work, "members.hsb")
        hashes.write_text("".join(f"{digest}:{size}:{digest}\n" for digest, size in sizes.items()))
        command = [args.binary, "scan", "--json", "--no-cache", "--all-matches", "-s", hashes]
        records = scan(command, args.folder.resolve())
    missed, incomplete = [], []
    for file in files:
        record = records[str(file.path)]
        found = {detection["name"] for detection in record["detections"]}
        for digest, (size, reader) in file.members.items():
            if digest not in found:
                missed.append(f"{file.path}: {size} bytes that {reader} extracts, {digest[:12]}")
        if file.is_opened and record["reasons"]:
            incomplete.append(f"{file.path}: {record['reasons'][0]}")
    passed = [
        within("members were missed", missed, sum(len(file.members) for file in files), MEMBERS_PER_MISS),
        within("opened files are incomplete", incomplete, sum(file.is_opened for file in files), FILES_PER_INCOMPLETE),
    ]
    sys.exit(0 if all(passed) else "FAILED")


if __name__ == "__main__":
    main()
