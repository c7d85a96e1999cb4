"""The matchers of `sigsieve find`, on real files and on each one's worst case."""
import json

from harness.figures import Figure, number
from harness.process import Failed, require, run

NEEDS = ()
PRESENT = {"pe": b"GetProcAddress", "elf": b"PyObject_", "text": b"return self."}
ABSENT = b"return absent_name("
WORST_BYTES = 8_000_000
WORST = {  # pattern, and the unit that the input repeats
    "run of a, miss on the last byte": (b"a" * 63 + b"b", b"a"),
    "run of a, miss on the first byte": (b"b" + b"a" * 63, b"a"),
    "periodic near misses": (b"ab" * 32, b"ab" * 31 + b"b"),
    "run of a, a hit at every byte": (b"a" * 64, b"a"),
    "periodic hits": (b"ab" * 32, b"ab"),
}


def measure(bench):
    for name, part in bench.parts(*PRESENT):
        part.warm()
        for kind, pattern in (("misses", ABSENT), ("hits", PRESENT[name])):
            yield from compare(bench, f"{part.name}, {kind}", pattern, part.folder, part.megabytes, real=True)
    for name, (pattern, unit) in WORST.items():
        path = bench.write("worst", unit * (WORST_BYTES // len(unit)))
        yield from compare(bench, name, pattern, path, WORST_BYTES / 1e6, real=False)


def compare(bench, name, pattern, path, megabytes, real):
    program = require(bench.args.sigsieve.parent / "examples/matchers", "cargo build --release --example matchers")
    timings = json.loads(run([program, pattern.hex(), 3 * bench.args.repeat, path]).output)
    matches = {timing["matches"] for timing in timings.values()}
    if len(matches) != 1:
        raise Failed(f"{name}: the matchers disagree: {timings}")
    speeds = {algorithm: megabytes / timing["seconds"] for algorithm, timing in timings.items()}
    auto, memmem = speeds.pop("auto"), speeds.pop("memmem")
    best = max(speeds, key=speeds.get)
    yield Figure(name, "MB/s", auto, "memmem", memmem, at_least=0.9, note=f"{matches.pop():,} matches")
    others = ", ".join(f"{algorithm} {number(speed)}" for algorithm, speed in speeds.items() if algorithm != best)
    yield Figure(name, "MB/s", auto, best, speeds[best], at_least=1 if real else None, note=others)
