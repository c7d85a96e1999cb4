"""Worst cases from a file and from a pipe, and what ten times the input, files or signatures costs."""
import json
import random

from harness import floods, scanners
from harness.figures import TENFOLD, Figure
from harness.inputs import Input, literals_as_toml
from harness.process import Failed, TimedOut

NEEDS = ()
LEAST_MB_PER_SECOND = 20
FLAT = 1.25  # "no more memory", with room for the allocator
TIMEOUT = 10


def measure(bench):
    mark = bench.mark_signature("toml")
    yield from flood(bench, "crafted", [bench.write("crafted.toml", floods.CRAFTED_SIGNATURES), mark], floods.CRAFTED)
    yield from flood(bench, "wrapped content", [mark], floods.WRAPPED)
    yield from flood(bench, "documents", [mark], floods.DOCUMENTS)
    executable = min(bench.part("pe").files, key=lambda path: path.stat().st_size).read_bytes()
    for sources in filter(None, [bench.args.clamav, *([source] for source in bench.args.yara)]):
        name = " + ".join(source.name for source in sources)
        yield from flood(bench, name, [*sources, mark], floods.against(sources, executable))
    yield from more_files(bench, mark)
    yield from more_signatures(bench)


def flood(bench, name, sources, cases):
    scanner = scanners.sigsieve(bench, sources, "--all-matches")
    start_up = bench.seconds(bench.start_up(scanner))
    size, times, memories = bench.args.flood_mb * 1_000_000, [], []
    for case in cases:
        paths = [bench.write("small", case.bytes(size // 10)), bench.write("large", case.bytes(size))]
        for route in ("file", "pipe"):
            label = f"{case.name}, {route}"
            figure = Figure(f"{name}: {label}", "MB/s", size / 1e6 / TIMEOUT, at_least=LEAST_MB_PER_SECOND)
            try:
                small, large = bench.best(*(lambda path=path: scan(scanner, path, route) for path in paths))
            except TimedOut:
                figure.note = f"slower than this: stopped after {TIMEOUT} s"
            else:
                # Start-up stays in where it is most of the time, which can only understate the speed.
                seconds = bench.seconds(large)
                figure.value = size / 1e6 / (seconds - start_up if seconds > 2 * start_up else seconds)
                figure.note = "; ".join(json.loads(large.output)["reasons"][:1]) or None
                times.append((seconds / bench.seconds(small), label))
                memories.append((large.peak_mb / small.peak_mb, f"{label}, {large.peak_mb:.0f} MB"))
            yield figure
    for cost, growths, most in (("time", times, TENFOLD), ("memory", memories, FLAT)):
        if growths:
            growth, label = max(growths)
            yield Figure(f"{name}: {cost} at ten times the input", "times", growth, at_most=most, note=f"worst: {label}")


def scan(scanner, path, route):
    run = scanner.scan("-", piped=path, timeout=TIMEOUT) if route == "pipe" else scanner.scan(path, timeout=TIMEOUT)
    if not any(found["name"] == "Bench_Mark" for found in json.loads(run.output)["detections"]):
        raise Failed(f"the mark after a flood was missed: {run.output}")
    return run


def more_files(bench, mark):
    scanner, rng, parts = scanners.sigsieve(bench, [*bench.args.clamav, mark]), random.Random(1), []
    for count in (2_000, 20_000):
        for number in range(count):
            bench.write(f"files{count}/{number // 100}/{number}", rng.randbytes(500).hex())
        parts.append(Input(f"{count} files", bench.work / f"files{count}"))
    (few,), (many,) = (bench.race([scanner], part) for part in parts)
    yield Figure("time at ten times the files", "times", 10 * few.mb_per_second / many.mb_per_second, at_most=TENFOLD)
    yield Figure("memory at ten times the files", "times", many.peak_mb / few.peak_mb, at_most=FLAT)


def more_signatures(bench):
    rng, part, runs = random.Random(1), bench.part("pe"), []
    part.warm()
    for count in (10_000, 100_000):
        source = bench.write(f"{count}.toml", literals_as_toml(rng.randbytes(rng.randint(8, 40)) for _ in range(count)))
        runs += bench.best(lambda: scanners.sigsieve(bench, [source], cache=bench.folder()).scan(part.folder))
    few, many = runs
    name = "at ten times the signatures, compiling and scanning"
    yield Figure(f"time {name}", "times", bench.seconds(many) / bench.seconds(few), at_most=TENFOLD)
    yield Figure(f"memory {name}", "times", many.peak_mb / few.peak_mb, at_most=TENFOLD)
