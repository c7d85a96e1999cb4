"""The method: warm page cache, pinned cores, start-up subtracted, the median of several rounds."""
import tempfile
from dataclasses import dataclass
from pathlib import Path

from support.daemon_process import Daemon

from . import scanners
from .inputs import MARK_SIGNATURES, Input
from .process import Failed

# A program that has used this many seconds on one input gets no more rounds.
BUDGET = 3
SMALL_PE_BYTES = 200_000
# So many copies are made of the small programs, or the peers would take longer to start than to scan them.
SMALL_PE_COPIES = 4


@dataclass
class Speed:
    name: str
    mb_per_second: float
    peak_mb: float
    detections: dict


class Bench:
    """One section's arguments and scratch folder."""

    def __init__(self, args, work):
        self.args, self.work = args, work
        self.tiny = Input("tiny", self.write("tiny/file", b"Nothing to see here.\n").parent)
        self._start_ups = {}

    def write(self, name, content):
        path = self.work / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def folder(self):
        return Path(tempfile.mkdtemp(dir=self.work))

    def mark_signature(self, syntax):
        return self.write(f"mark.{syntax}", MARK_SIGNATURES[syntax])

    def daemon(self, *flags):
        return Daemon(self.args.sigsieve, self.work / "daemon", "--cache-dir", self.work / "cache", *flags,
                      environment={"TMPDIR": str(self.folder())})

    def whole_part(self, name):
        if name == "small pe":
            return self.small_programs()
        return Input(name, getattr(self.args, name) if name in ("web", "documents") else self.args.corpus / name)

    def small_programs(self):
        folder = self.folder()
        small = [path for path in self.whole_part("pe").files if path.stat().st_size < SMALL_PE_BYTES]
        for copy in range(SMALL_PE_COPIES):
            for number, path in enumerate(small):
                # A different end keeps clamscan from answering out of its cache.
                (folder / f"{copy}-{number}").write_bytes(path.read_bytes() + bytes(copy))
        return Input("small pe", folder)

    def part(self, name):
        part = self.whole_part(name)
        return part.copy(self.folder(), self.args.sample) if self.args.sample > 1 else part

    def parts(self, *names):
        """Each of these parts of the corpus that was asked for, by name."""
        return ((name, self.part(name)) for name in names if name in self.args.parts and getattr(self.args, name, True))

    def seconds(self, run):
        return run.cpu_seconds if self.args.cpu_time and run.cpu_seconds < run.seconds else run.seconds

    def rounds(self, jobs):
        """The runs of each job, fastest first. They take turns, so that a busy spell hits them alike."""
        runs = [[] for _ in jobs]
        for _ in range(self.args.repeat):
            for job, done in zip(jobs, runs):
                if sum(map(self.seconds, done)) < BUDGET:
                    done.append(job())
        return [sorted(done, key=self.seconds) for done in runs]

    def best(self, *jobs):
        return [done[0] for done in self.rounds(jobs)]

    def median(self, *jobs):
        """For comparing with a slow peer: the best of many runs would be favoured over its single one."""
        return [done[(len(done) - 1) // 2] for done in self.rounds(jobs)]

    def start_up(self, scanner):
        key = tuple(scanner.command)
        if key not in self._start_ups:
            if scanner.name == "sigsieve":
                scanner.scan(self.tiny.folder)  # fills the compiled cache
            self._start_ups[key], = self.median(lambda: scanner.scan(self.tiny.folder))
        return self._start_ups[key]

    def race(self, racers, part):
        """The speed of each scanner, once its output shows that it scanned every file."""
        start_ups = [self.start_up(scanner) for scanner in racers]
        part.warm()
        runs = self.median(*(lambda scanner=scanner: scanner.scan(part.folder) for scanner in racers))
        return [self._speed(*each, part) for each in zip(racers, start_ups, runs)]

    def _speed(self, scanner, start_up, run, part):
        read = scanners.listed if scanner.name == "sigsieve" and part.name.startswith("documents") else scanner.detections
        detections = read(run.output)
        for path in map(str, part.files):
            if path not in detections:
                raise Failed(f"{scanner.name} did not scan {path}")
            if part.planted and not detections[path]:
                raise Failed(f"{scanner.name} missed what was planted in {path}")
        seconds = self.seconds(run) - self.seconds(start_up)
        if seconds <= 0:
            raise Failed(f"{scanner.name} on {part.name} is lost in the noise of its start-up; give it more files")
        return Speed(scanner.name, part.megabytes / seconds, run.peak_mb, detections)
