"""Whole machines: a second scan against find, the state's size, a restart, the page cache, and the order of work."""

import os
import random
import shutil
from collections.abc import Iterator
from pathlib import Path

from harness.bench import Bench
from harness.figures import TENFOLD, Figure
from harness.process import CORES, Run, run
from support.daemon_process import need
from support.page_cache import resident_share, write_uncached

NEEDS = ()
FILES = 200_000
FILES_IN_A_FOLDER = 100
UNCACHED_MB = 5 * 1024
# The small files of the tree whose largest comes last. They take about as long as it does.
SMALL_FILES, SMALL_BYTES, LARGEST_MB = 4000, 32 << 10, 160


def measure(bench: Bench) -> Iterator[Figure]:
    count = FILES // bench.args.sample
    tree = make_tree(bench.folder(), count)
    first, second, find, state = scan_twice(bench, tree, count)
    name = f"second scan of {count:,} files"
    yield Figure(name, "s", bench.seconds(second), "find", bench.seconds(find), at_most=2)
    (as_json,) = bench.best(lambda: run(scan(bench, tree, "--state-dir", state, "--json")))
    need(as_json.output.count('"cached":true') == count, "the records do not say that they were remembered")
    yield Figure(f"{name}, with --json", "s", bench.seconds(as_json), "find", bench.seconds(find), at_most=2)
    yield Figure("first scan, with a state", "files/s", count / bench.seconds(first))
    yield Figure("state for each file", "bytes", size(state) / count, at_most=200)
    yield restart(bench, tree, count, state)
    shutil.rmtree(tree)
    if bench.args.tenfold:
        yield from tenfold(bench, count, first, second)
    yield residency(bench)
    if len(CORES) > 1:
        yield largest_last(bench)


def make_tree(top: Path, count: int) -> Path:
    """The files are empty but for one in a hundred, since the second scan reads none."""
    for number in range(count):
        if number % FILES_IN_A_FOLDER == 0:
            folder = top / f"project-{number // 10_000}" / f"folder-{number}"
            folder.mkdir(parents=True)
            (folder / "notes.txt").write_text(f"Nothing to see in folder {number}.\n")
        else:
            os.mknod(f"{folder}/file-{number}.txt")
    return top


def scan(bench: Bench, path: Path, *flags: str | Path) -> list[str | Path]:
    return [bench.args.sigsieve, "scan", *flags, path]


def size(state: Path) -> int:
    return sum(path.stat().st_size for path in state.iterdir())


def scan_twice(bench: Bench, tree: Path, count: int) -> tuple[Run, Run, Run, Path]:
    """The first scan, the second, find, and the state."""
    state = bench.folder()
    command = scan(bench, tree, "--state-dir", state)
    # The last files were written within the tick in which none is remembered.
    run(["sleep", "0.05"])
    first = run(command, cores=len(CORES))
    second, find = bench.best(lambda: run(command), lambda: run(["find", tree, "-printf", "%C@"]))
    need(f"{count} clean ({count} cached)" in second.output, f"files were read again: {second.output}")
    return first, second, find, state


def tenfold(bench: Bench, count: int, first: Run, second: Run) -> Iterator[Figure]:
    tree = make_tree(bench.folder(), 10 * count)
    *larger, _, state = scan_twice(bench, tree, 10 * count)
    for name, base, large in zip(("first", "second"), (first, second), larger, strict=True):
        name = f"{name} scan at ten times the files"
        yield Figure(f"time of the {name}", "times", bench.seconds(large) / bench.seconds(base), at_most=TENFOLD)
        note = f"{large.peak_mb:.0f} MB"
        yield Figure(f"memory of the {name}", "times", large.peak_mb / base.peak_mb, at_most=10, note=note)
    yield Figure("state for each file, at ten times the files", "bytes", size(state) / count / 10, at_most=200)
    shutil.rmtree(tree)


def restart(bench: Bench, tree: Path, count: int, state: Path) -> Figure:
    """A daemon fills a state of its own from a part of the tree, and starts again."""
    part, count = tree / "project-0", min(count, 10_000)
    shutil.rmtree(state)
    for _ in range(2):
        with bench.daemon("--watch", part, "--state-dir", state) as daemon:
            daemon.wait_for("every verdict", lambda daemon=daemon: daemon.status()["scans"]["clean"] >= count)
            status = daemon.status()
    read = status["scans"]["clean"] - status["cached"]
    return Figure(f"files of {count:,} that a restarted daemon reads", "files", read, at_most=0)


def residency(bench: Bench) -> Figure:
    megabytes, path = max(UNCACHED_MB // bench.args.sample, 1), bench.work / "uncached"
    write_uncached(path, megabytes)
    done = run(scan(bench, path, "--json"))
    need(f'"bytes":{megabytes << 20},' in done.output, f"the file was not read to its end: {done.output}")
    share = resident_share(path)
    path.unlink()
    return Figure(f"cached after a scan of {megabytes:,} MiB that were not", "%", 100 * share, at_most=5)


def largest_last(bench: Bench) -> Figure:
    """A directory's files are listed before its subdirectories."""
    tree, rng = bench.folder(), random.Random(1)
    count = SMALL_FILES // bench.args.sample
    for number in range(count):
        (tree / f"small-{number}").write_bytes(rng.randbytes(SMALL_BYTES))
    (tree / "last").mkdir()
    (tree / "last/largest").write_bytes(rng.randbytes(1 << 20) * max(LARGEST_MB // bench.args.sample, 1))
    sources = [f"--signatures={source}" for source in bench.args.clamav]
    flags = ["--cache-dir", bench.work / "cache", *sources]
    idle, one, two = bench.best(
        lambda: run(scan(bench, bench.tiny.folder, *flags)),
        lambda: run(scan(bench, tree, *flags, "-j1")),
        lambda: run(scan(bench, tree, *flags, "-j2"), cores=2),
    )
    need(f"{count + 1} clean" in two.output, f"not every file was scanned: {two.output}")
    gain = (one.seconds - idle.seconds) / (two.seconds - idle.seconds)
    return Figure("two threads against one, the largest file last", "times", gain, at_least=1.7)
