#!/usr/bin/env python3
"""Checks on real pages that sigsieve normalises HTML and scripts to the same bytes as ClamAV.

clamscan leaves its three renderings of each page in temporary files, and sigtool writes them too. Their hashes become
signatures, which sigsieve has to find in that page. Script files are tried inside a page of their own.
"""

import argparse
import hashlib
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

from support.agreement import scan

LEAST = 0.99
FEWEST_PAGES = 100
LARGEST = 600_000
RENDERINGS = ("nocomment.html", "notags.html", "javascript")
# ClamAV matches nothing against an object that is smaller than this.
SMALLEST_SCANNED = 6

Renderings = dict[str, set[str]]


def write_pages(folders: list[Path], count: int, rng: random.Random, destination: Path) -> None:
    files = sorted(path for folder in folders for path in folder.rglob("*") if path.suffix in (".html", ".htm", ".js"))
    files = [path for path in files if path.is_file() and path.stat().st_size < LARGEST]
    for is_script, wanted in ((False, count), (True, count // 4)):
        kind = [path for path in files if (path.suffix == ".js") == is_script]
        for path in rng.sample(kind, min(wanted, len(kind))):
            data = path.read_bytes()
            page = b"<html><script>" + data + b"</script>\n" if is_script else data
            (destination / hashlib.md5(page).hexdigest()[:12]).write_bytes(page)


def hashes(files: Iterable[Path]) -> set[str]:
    contents = (path.read_bytes() for path in files if path.name in RENDERINGS)
    return {f"{hashlib.md5(data).hexdigest()}:{len(data)}" for data in contents if len(data) >= SMALLEST_SCANNED}


def by_clamscan(pages: Path, work: Path) -> Renderings:
    (work / "none.ndb").write_text("None:0:*:00112233445566778899\n")
    (temporary := work / "temporary").mkdir()
    command = ["clamscan", "--quiet", "-d", work / "none.ndb", "--leave-temps", "--tempdir", temporary, pages]
    subprocess.run(command, check=True)
    found = {path.name.split("-")[1].split(".")[0]: hashes(path.glob("*/html-tmp*/*")) for path in temporary.iterdir()}
    return {page: digests for page, digests in found.items() if digests}


def by_sigtool(pages: Iterable[Path], work: Path) -> Renderings:
    found = {}
    for page in pages:
        (folder := work / f"sigtool-{page.name}").mkdir()
        # Version 1.4 aborts as it exits, after it has written its files.
        subprocess.run(["sigtool", f"--html-normalise={page}"], cwd=folder, capture_output=True, check=False)
        found[page.name] = hashes(folder.iterdir())
    return {page: digests for page, digests in found.items() if digests}


def agrees(label: str, binary: Path, pages: Path, expected: Renderings, work: Path) -> bool:
    digests = sorted(set().union(*expected.values()))
    (signatures := work / f"{label}.hdb").write_text("".join(f"{each}:{each.replace(':', '.')}\n" for each in digests))
    records = scan([binary, "scan", "--json", "--all-matches", "--no-cache", "-s", signatures], pages)
    ours = {Path(path).name: record["detections"] for path, record in records.items()}
    found = {page: {each["name"].replace(".", ":") for each in ours[page]} for page in expected}
    differing = sorted(page for page in expected if not expected[page] <= found[page])
    share = 1 - len(differing) / len(expected)
    print(
        f"{label}: {len(expected) - len(differing)} of {len(expected)} pages equal, {share:.2%} (at least {LEAST:.0%})"
    )
    for page in differing[:10]:
        print(f"  differs: {pages / page}")
    return share >= LEAST and len(expected) >= FEWEST_PAGES


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--binary", type=Path, required=True, help="the sigsieve to test")
    parser.add_argument("folders", type=Path, nargs="+", help="folders with .html and .js files")
    parser.add_argument("--count", type=int, default=800, help="pages to take (default 800)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="write the pages here, and leave them")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        work = (args.keep or Path(scratch)).resolve()
        (pages := work / "pages").mkdir(parents=True)
        write_pages(args.folders, args.count, random.Random(args.seed), pages)
        theirs = by_clamscan(pages, work)
        # sigtool normalises whatever it is given, so it gets only what clamscan takes for HTML.
        some = [pages / page for page in sorted(theirs)[: 3 * FEWEST_PAGES]]
        peers = {"clamscan": theirs, "sigtool": by_sigtool(some, work)}
        return int(not all([agrees(label, args.binary, pages, found, work) for label, found in peers.items()]))


if __name__ == "__main__":
    sys.exit(main())
