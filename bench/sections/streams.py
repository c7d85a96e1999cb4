"""What a pipe and a larger upload cost against a file and a small one, and what a second thread gains."""

import statistics
import tarfile
import time
from collections.abc import Iterator
from pathlib import Path

from harness import scanners
from harness.bench import Bench
from harness.figures import Figure
from harness.inputs import MARK, Input
from harness.process import CORES, Failed
from support.daemon_process import chunked

NEEDS = ("clamav",)
UPLOAD_SIZES = {"250 KB": 250_000, "2 MB": 2_000_000, "20 MB": 20_000_000}
# Each size sends this much in all, cut from the same text.
UPLOADED_BYTES = 40_000_000


def measure(bench: Bench) -> Iterator[Figure]:
    sources = [*bench.args.clamav, bench.mark_signature("ndb")]
    yield from pipes(bench, "ClamAV", sources)
    for source in bench.args.yara:
        yield from pipes(bench, source.name, [source, bench.mark_signature("yar")])
    yield from uploads(bench, sources)
    if len(CORES) > 1 and not bench.args.cpu_time:
        yield from threads(bench, sources)


def largest(files: list[Path]) -> Path:
    return max(files, key=lambda path: path.stat().st_size)


def pipes(bench: Bench, label: str, sources: list[Path]) -> Iterator[Figure]:
    scanner, path = scanners.sigsieve(bench, sources), largest(bench.whole_part("pe").files)
    start_up, megabytes = bench.seconds(bench.start_up(scanner)), len(path.read_bytes()) / 1e6
    runs = bench.median(lambda: scanner.scan("-", piped=path), lambda: scanner.scan(path))
    if any(f'"bytes":{path.stat().st_size}' not in run.output for run in runs):
        raise Failed(f"{path} was not read to its end")
    piped, named = (megabytes / (bench.seconds(run) - start_up) for run in runs)
    yield Figure(f"{label}: a PE file of {megabytes:.0f} MB through a pipe", "MB/s", piped, "as a file", named, 0.7)


def uploads(bench: Bench, sources: list[Path]) -> Iterator[Figure]:
    texts = (path.read_bytes() for path in bench.whole_part("text").files if path.suffix == ".py")
    text = b"".join(texts)
    text = (text * (UPLOADED_BYTES // len(text) + 1))[:UPLOADED_BYTES]
    with bench.daemon(*(f"--signatures={source}" for source in sources)) as daemon:
        if not daemon.ask("INSTREAM", chunked(text[:1000] + MARK)).endswith("FOUND"):
            raise Failed("the daemon missed the mark")

        def speed(size: int) -> float:
            start = time.perf_counter()
            for at in range(0, len(text), size):
                if not (reply := daemon.ask("INSTREAM", chunked(text[at : at + size]))).endswith("OK"):
                    raise Failed(f"the daemon answered {reply!r}")
            return len(text) / 1e6 / (time.perf_counter() - start)

        rounds = [[speed(size) for size in UPLOAD_SIZES.values()] for _ in range(bench.args.repeat)]
    small, *larger = map(statistics.median, zip(*rounds, strict=True))
    for name, value in zip(list(UPLOAD_SIZES)[1:], larger, strict=True):
        target = round(1 / 1.5, 2) if name == "2 MB" else None
        yield Figure(f"text uploads of {name}", "MB/s", value, "of 250 KB", small, target)


def threads(bench: Bench, sources: list[Path]) -> Iterator[Figure]:
    text, programs = bench.part("text"), bench.part("pe")
    tree = text.copy(bench.folder()).folder
    (tree / "zzz").mkdir()
    (tree / "zzz/last").write_bytes(largest(programs.files).read_bytes())
    with tarfile.open(archive := bench.folder() / "programs.tar.gz", "w:gz", compresslevel=1) as packing:
        packing.add(programs.folder, "programs")

    one, two = (scanners.sigsieve(bench, sources, threads=count) for count in (1, 2))
    start_up = bench.seconds(bench.start_up(one))
    inputs = {"a tree whose largest file comes last": Input("", tree), "one large archive": Input("", archive.parent)}
    for name, part in inputs.items():
        part.warm()
        path = tree if part.folder == tree else archive
        runs = bench.median(*(lambda scanner=scanner, path=path: scanner.scan(path) for scanner in (one, two)))
        if scanners.examined(runs[0].output) != scanners.examined(runs[1].output):
            raise Failed(f"two threads give other results on {name}")
        slow, fast = (part.megabytes / (bench.seconds(run) - start_up) for run in runs)
        yield Figure(f"two threads on {name}", "MB/s", fast, "one thread", slow, 1.7)
