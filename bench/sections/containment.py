"""What worker processes cost, against a release that had none: small files, socket requests, and idle memory."""

import random
import time
from collections.abc import Iterator
from pathlib import Path

from harness.bench import Bench
from harness.figures import Figure
from harness.inputs import MARK
from harness.process import CORES, Run, run
from support.daemon_process import Daemon, need

from .service import BODY_BYTES, FEW, build_generator, real_bodies, upload_for

NEEDS = ("released",)
LEAST_SHARE = 0.9
FILES, MOST_FILE_BYTES = 20_000, 8 << 10
SECONDS, ROUNDS = 1, 3
IDLE_MB = 30


def measure(bench: Bench) -> Iterator[Figure]:
    tree, count = small_files(bench)
    sets = {"one signature": [bench.mark_signature("ndb")]}
    if bench.args.clamav:
        sets["ClamAV sets"] = [*bench.args.clamav, *sets["one signature"]]
    for name, sources in sets.items():
        flags = [f"--signatures={source}" for source in sources]
        yield from scans(bench, name, flags, tree, count)
        yield from requests(bench, name, flags)
    yield idle_memory(bench)


def small_files(bench: Bench) -> tuple[Path, int]:
    """The starts of the corpus's text files, at lengths of up to 8 KB."""
    tree, count, rng = bench.folder(), FILES // bench.args.sample, random.Random(1)
    texts = [path.read_bytes()[:MOST_FILE_BYTES] for path in bench.whole_part("text").files[:500]]
    for number in range(count):
        (folder := tree / str(number // 100)).mkdir(exist_ok=True)
        (folder / str(number)).write_bytes(rng.choice(texts)[: rng.randrange(1, MOST_FILE_BYTES)])
    return tree, count


def scans(bench: Bench, name: str, flags: list[str], tree: Path, count: int) -> Iterator[Figure]:
    binaries = {"ours": bench.args.sigsieve, "released": bench.args.released}

    def scan(which: str, path: Path, cores: int) -> Run:
        command = [binaries[which], "scan", "--cache-dir", bench.work / which, f"-j{cores}", *flags, path]
        return run(command, statuses=(0, 1, 3), cores=cores)

    def race(path: Path, cores: int) -> list[Run]:
        return bench.best(*(lambda which=which: scan(which, path, cores) for which in binaries))

    # This fills the compiled caches.
    for which in binaries:
        scan(which, bench.tiny.folder, 1)
    ours, theirs = (1000 * bench.seconds(done) for done in race(bench.tiny.folder, 1))
    yield Figure(f"start-up, {name}", "ms", ours, "released", theirs)
    for cores in sorted({1, len(CORES)}):
        runs = race(tree, cores)
        need(all(f"Scanned {count} files" in done.output.replace(",", "") for done in runs), "files were left out")
        ours, theirs = (count / bench.seconds(done) for done in runs)
        title = f"small files, {name}, -j{cores}"
        yield Figure(title, "files/s", ours, "released", theirs, at_least=LEAST_SHARE, note="with start-up")


def requests(bench: Bench, name: str, flags: list[str]) -> Iterator[Figure]:
    generator, bodies = build_generator(bench), bench.write("bodies", real_bodies(bench))
    seconds = max(SECONDS / bench.args.sample, 0.2)
    with bench.daemon(*flags) as ours, Daemon(bench.args.released, bench.folder(), *flags) as theirs:
        for clients in (1, FEW):
            rounds = [
                [upload_for(generator, daemon.socket, clients, seconds, bodies)[0] for daemon in (ours, theirs)]
                for _ in range(ROUNDS)
            ]
            rate, released_rate = map(max, zip(*rounds, strict=True))
            title = f"{BODY_BYTES >> 10} KB uploads, {name}, {clients} at a time"
            yield Figure(title, "requests/s", rate, "released", released_rate, at_least=LEAST_SHARE)


def idle_memory(bench: Bench) -> Figure:
    """With the built-in set and a watched folder, after some work."""
    watched = bench.folder()
    for number in range(100):
        (watched / str(number)).write_bytes(MARK * 1000)
    with bench.daemon("--watch", watched) as daemon:
        daemon.settle()
        time.sleep(1)
        note = f"workers: {daemon.status()['workers']['running']}"
        return Figure("idle proportional set size, all processes", "MB", daemon.megabytes(), at_most=IDLE_MB, note=note)
