"""ClamAV signature sets, loaded together, against clamscan."""
from harness import scanners
from harness.figures import Figure, speed_figure
from harness.inputs import append_mark

NEEDS = ("clamav",)
TARGETS = {
    "pe": {"at_least": 70, "floor": 20},
    "elf": {"at_least": 18, "floor": 5},
    "text": {"at_least": 50, "floor": 10},
    "web": {"at_least": 40},
    "small pe": {},
    "documents": {},
    "packages": {"at_least": 10},
}
PLANTED_SAMPLE = 4


def measure(bench):
    sources = [*bench.args.clamav, bench.mark_signature("ndb")]
    racers = [scanners.sigsieve(bench, sources), scanners.clamscan(sources)]
    ours, theirs = map(bench.start_up, racers)
    yield Figure("start from the cache", "s", bench.seconds(ours), "clamscan", bench.seconds(theirs))
    for name, part in bench.parts(*TARGETS):
        ours, theirs = bench.race(racers, part)
        yield speed_figure(part.name, ours, theirs, **TARGETS[name])
        if name == "pe":
            yield Figure(f"peak memory on {part.name}", "MB", ours.peak_mb, "clamscan", theirs.peak_mb)
            planted = part.copy(bench.folder(), PLANTED_SAMPLE, append_mark)
            yield speed_figure(planted.name, *bench.race(racers, planted))
