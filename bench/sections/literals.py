"""Many plain literals, against Hyperscan's stream mode and boreal."""
import random
import shutil

from harness import scanners
from harness.figures import Figure, speed_figure
from harness.inputs import literals_as_toml
from harness.process import CORES, Failed

NEEDS = ("literals",)
PLANT_EVERY_BYTES = 64 * 1024


def measure(bench):
    literals = [bytes.fromhex(line) for line in bench.args.literals.read_text().split()]
    toml = bench.write("literals.toml", literals_as_toml(literals))
    rules = (f"rule L{n} {{ strings: $a = {{ {text.hex()} }} condition: $a }}\n" for n, text in enumerate(literals))
    racers = [scanners.sigsieve(bench, [toml], "--all-matches"), scanners.hyperscan(bench, bench.args.literals),
              scanners.boreal([bench.write("literals.yar", "".join(rules))])]
    two_threads = scanners.sigsieve(bench, [toml], "--all-matches", threads=2)
    for _, part in bench.parts("pe", "elf", "text"):
        yield from against_peers(bench, racers, part)
        planted = part.copy(bench.folder(), plant=planter(literals))
        yield from against_peers(bench, racers, planted)
        shutil.rmtree(planted.folder)
        if len(CORES) > 1 and not bench.args.cpu_time:
            one, two = bench.race([racers[0], two_threads], part)
            yield Figure(f"{part.name}, two threads", "MB/s", two.mb_per_second, "one thread", one.mb_per_second, 1.7)


def against_peers(bench, racers, part):
    ours, hyperscan, boreal = bench.race(racers, part)
    for peer in (hyperscan, boreal):
        for path, count in peer.detections.items():
            if ours.detections[path] != count:
                raise Failed(f"{path}: sigsieve found {ours.detections[path]} literals and {peer.name} {count}")
    yield speed_figure(part.name, ours, hyperscan, at_least=1.5, floor=0.7)
    yield speed_figure(part.name, ours, boreal, at_least=2)


def planter(literals):
    rng = random.Random(1)

    def plant(data):
        blocks = [data[at:at + PLANT_EVERY_BYTES] for at in range(0, len(data) or 1, PLANT_EVERY_BYTES)]
        return b"".join(block + rng.choice(literals) for block in blocks)

    return plant
