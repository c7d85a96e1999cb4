"""The daemon's socket against clamd's, with distinct 64 KB uploads, and what ten times the connections costs."""
import random

from harness.figures import TENFOLD, Figure
from harness.inputs import MARK
from harness.process import CORES, Failed, require, run
from harness.scanners import PEERS
from support.clamd_process import clamd

NEEDS = ("clamav",)
BODY_BYTES = 64 * 1024
BODIES_FROM_A_PART = 50
SECONDS = 4
FEW, MANY = 32, 320


def measure(bench):
    generator = build_generator(bench)
    sources = [*bench.args.clamav, bench.mark_signature("ndb")]
    uploads = {"real files": bench.write("real", real_bodies(bench)),
               "random bytes": bench.write("random", random.Random(1).randbytes(100 * BODY_BYTES))}

    def load(address, clients, bodies):
        return upload_for(generator, address, clients, max(SECONDS / bench.args.sample, 0.5), bodies)

    flags = [f"--signatures={source}" for source in sources]
    with bench.daemon(*flags) as ours, clamd(bench.folder(), sources) as theirs:
        for name, bodies in uploads.items():
            for clients in (1, FEW):
                (rate, share), (peer_rate, _) = (load(address, clients, bodies) for address in (ours.socket, theirs))
                yield Figure(f"{name}, {clients} at a time", "requests/s", rate, "clamd", peer_rate, at_least=10,
                             note=f"the clients took {share:.0%} of the cores")
        few, _ = load(ours.socket, FEW, uploads["real files"])
        few_mb = ours.megabytes("VmHWM")
        many, _ = load(ours.socket, MANY, uploads["real files"])
        many_mb = ours.megabytes("VmHWM")
    name = f"at ten times the connections ({MANY})"
    yield Figure(f"wait for a reply {name}", "times", (MANY / many) / (FEW / few), at_most=TENFOLD)
    yield Figure(f"memory {name}", "times", many_mb / few_mb, at_most=TENFOLD, note=f"{many_mb:.0f} MB")


def build_generator(bench):
    generator = bench.work / "load"
    run([require("cc", "install a C compiler"), "-O2", "-pthread", "-o", generator, PEERS / "load.c"])
    return generator


def upload_for(generator, address, clients, seconds, bodies):
    """Uploads a second, and the share of all cores that went into sending them."""
    done = run([generator, address, clients, seconds, bodies, MARK.decode()], cores=len(CORES), timeout=120)
    count, seconds = map(float, done.output.split())
    return count / seconds, done.cpu_seconds / seconds / len(CORES)


def real_bodies(bench):
    """The first 64 KB of files from each part of the corpus, in equal numbers and mixed."""
    bodies = []
    for name in ("pe", "elf", "text"):
        files = [path for path in bench.whole_part(name).files if path.stat().st_size >= BODY_BYTES]
        if not files:
            raise Failed(f"the corpus has no {name} file of 64 KB")
        for number in range(BODIES_FROM_A_PART):
            with open(files[number * len(files) // BODIES_FROM_A_PART], "rb") as file:
                bodies.append(file.read(BODY_BYTES))
    random.Random(1).shuffle(bodies)
    return b"".join(bodies)
