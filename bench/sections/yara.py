"""Each YARA rule set, against the faster of boreal and YARA-X."""
from harness import scanners
from harness.figures import speed_figure
from harness.inputs import append_mark, rule_files

NEEDS = ("yara",)
PLANTED_SAMPLE = 2


def measure(bench):
    mark = bench.mark_signature("yar")
    for source in bench.args.yara:
        files = [*rule_files(source), mark]
        # The peers report every rule that matches, so sigsieve must not stop at the first.
        ours = scanners.sigsieve(bench, [source, mark], "--all-matches")
        racers = [ours, scanners.boreal(files), scanners.yara_x(files)]
        for name, part in bench.parts("pe", "elf", "text", "web", "small pe"):
            yield against_faster(bench, racers, source, part, at_least=4, floor=1)
            if name == "pe":
                yield against_faster(bench, racers, source, part.copy(bench.folder(), PLANTED_SAMPLE, append_mark))


def against_faster(bench, racers, source, part, **target):
    ours, *peers = bench.race(racers, part)
    slower, faster = sorted(peers, key=lambda peer: peer.mb_per_second)
    figure = speed_figure(f"{source.name}, {part.name}", ours, faster, **target)
    figure.note = "; ".join(filter(None, (f"{slower.name} {slower.mb_per_second:.0f}", figure.note)))
    return figure
