#!/usr/bin/env python3
"""One daemon watches, serves clients and reloads, all at once, with few descriptors and a disk that keeps filling.

Fails on a missed file, a wrong verdict, or memory or descriptors that grow. While the disk is full, an upload that
needs a spool may be answered with an error; while clients crowd the socket, one may be turned away.

The small disk is a tmpfs in a mount namespace of the suite's own, so this needs unshare and prlimit (util-linux), and
either root or user namespaces.
"""
import argparse
import collections
import contextlib
import http.client
import io
import itertools
import json
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import zipfile
from pathlib import Path

from support.daemon_process import Daemon, Failed, chunked, connect

MARK = b"SOAK-5c1e-MARK"
DESCRIPTORS = 96
DISK = "64m"
LARGE_BYTES = 18 << 20  # more than a spool keeps in memory
PHASE_SECONDS = 3
ALERT_SECONDS = 60
MEMORY_GROWTH, MEMORY_NOISE_MB = 1.15, 4
# A short run is all warm-up: each new thread gives the allocator another arena.
WARM_UP_SECONDS, WARM_UP_MB = 120, 16
Sample = collections.namedtuple("Sample", "kind data infected")


def samples():
    rng = random.Random(1)
    for infected in (False, True):
        for kind, size in (("small", 200), ("medium", 200_000), ("large", LARGE_BYTES)):
            filling = rng.randbytes(size) if kind == "large" else rng.randbytes(size // 2).hex().encode()
            text = filling + (MARK if infected else MARK[:-1])
            yield Sample(kind, text, infected)
            with zipfile.ZipFile(archive := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as out:
                out.writestr("member", text)
            yield Sample(kind, archive.getvalue(), infected)


def signatures(generation):
    texts = {"Soak.Mark": MARK.decode(), "Soak.Generation": f"<generation {generation}>"}
    return "".join(f'[[signature]]\nname = "{name}"\ntext = "{text}"\n' for name, text in texts.items())


class Strain:
    """A hardship that comes and goes. `changes` lets a client tell whether it was on at any time during a request."""

    def __init__(self):
        self.changes = 0

    @contextlib.contextmanager
    def on(self):
        self.changes += 1
        yield
        self.changes += 1

    def since(self, changes):
        return changes % 2 == 1 or self.changes != changes


class Soak:
    def __init__(self, binary, work, daemon):
        self.binary, self.work, self.daemon = binary, work, daemon
        self.samples = list(samples())
        self.weights = [1 if sample.kind == "large" else 60 for sample in self.samples]
        self.full_disk, self.crowd, self.clean_files = Strain(), Strain(), set()
        self.counts, self.faults, self.stop = collections.Counter(), [], threading.Event()

    def repeat(self, step, pause):
        try:
            for number in itertools.count():
                step(number)
                if self.stop.wait(pause):
                    return
        except Exception as fault:
            self.faults.append(f"{step.__name__}: {fault!r}")
            self.stop.set()

    def pick(self):
        return random.choices(self.samples, self.weights)[0]

    def write_files(self, number):
        """Into a new directory, by plain writes and by renames; then waits for exactly the right alerts."""
        folder = self.work / f"watched/{number}/deep"
        folder.mkdir(parents=True)
        files = {folder / str(index): self.pick() for index in range(20)}
        for index, (path, sample) in enumerate(files.items()):
            draft = self.work / "draft" if index % 2 else path
            draft.write_bytes(sample.data)
            if draft != path:
                draft.rename(path)
        for path, sample in files.items():
            if sample.infected:
                self.daemon.wait_for(f"an alert on {path}", lambda: str(path) in self.daemon.alerts, timeout=ALERT_SECONDS)
        self.clean_files.update(str(path) for path, sample in files.items() if not sample.infected)
        self.counts["watched files"] += len(files)
        # Clean files stay for a few rounds, so that a wrong alert has time to come.
        shutil.rmtree(self.work / f"watched/{number - 5}", ignore_errors=True)

    def judge(self, route, sample, request):
        """`request` gives a verdict, or the daemon's complaint."""
        disk, crowd = self.full_disk.changes, self.crowd.changes
        try:
            answer = request()
        except OSError as error:
            answer = f"refused: {error}"
        refused = answer.startswith(("refused", "Too many connections"))
        if answer == ("infected" if sample.infected else "clean"):
            self.counts[route] += 1
        elif refused and self.crowd.since(crowd):
            self.counts["turned away"] += 1
        elif "space" in answer and sample.kind == "large" and self.full_disk.since(disk):
            self.counts["errors for the full disk"] += 1
        else:
            raise Failed(f"{route}: a {sample.kind} sample, infected: {sample.infected}, got {answer!r}")

    def stream(self, _):
        sample = self.pick()
        self.judge("INSTREAM", sample, lambda: verdict(self.daemon.ask("INSTREAM", chunked(sample.data))))

    def pass_descriptor(self, _):
        def request():
            with tempfile.TemporaryFile(dir=self.work) as file, connect(self.daemon.socket) as connection:
                file.write(sample.data)
                file.seek(0)
                connection.sendall(b"nFILDES\n")
                socket.send_fds(connection, [b"\0"], [file.fileno()])
                return verdict(connection.makefile().read().strip())

        sample = self.pick()
        self.judge("FILDES", sample, request)

    def post(self, _):
        def request():
            with contextlib.closing(http.client.HTTPConnection(self.daemon.ready["http"], timeout=60)) as connection:
                connection.request("POST", "/scan", sample.data)
                record = json.load(connection.getresponse())
            return record["verdict"] if record.get("verdict") in ("clean", "infected") else json.dumps(record)

        sample = self.pick()
        self.judge("HTTP", sample, request)

    def hang_up(self, _):
        with contextlib.suppress(OSError), connect(self.daemon.socket) as connection:
            connection.sendall(b"nINSTREAM\n" + chunked(self.pick().data)[:-50])
            self.counts["abandoned uploads"] += 1

    def reload(self, number):
        source, asks = self.work / "signatures.toml", (None, signal.SIGHUP, signal.SIGUSR2)
        if number % 4 == 3:
            failures = len(self.daemon.logged("reload_failed"))
            source.write_text("[[signature]]\nname = ")
            self.daemon.wait_for("a failed reload", lambda: len(self.daemon.logged("reload_failed")) > failures)
            self.counts["broken reloads"] += 1
        source.write_text(signatures(number))
        if asks[number % 3]:
            self.daemon.process.send_signal(asks[number % 3])

        def in_use():
            with contextlib.suppress(OSError):
                return self.daemon.ask("INSTREAM", chunked(b"<generation %d>" % number)).endswith("FOUND")

        self.daemon.wait_for("the new signatures", in_use, timeout=ALERT_SECONDS, pause=0.1)
        self.counts["reloads"] += 1

    def fill_disk(self, _):
        filler = self.work / "disk/filler"
        with self.full_disk.on():
            with open(filler, "wb", buffering=0) as file:
                until = time.monotonic() + PHASE_SECONDS
                while time.monotonic() < until:
                    try:
                        file.write(bytes(1 << 20))
                    except OSError:
                        time.sleep(0.05)
            filler.unlink()
            self.empty_quarantine()
        self.counts["full disks"] += 1

    def empty_quarantine(self):
        """Listing fails on an entry that the full disk has damaged."""
        folder = self.work / "disk/quarantine"
        listing = subprocess.check_output([self.binary, "quarantine", "list", "--json", "--quarantine", folder])
        ids = {json.loads(line)["id"] for line in listing.splitlines()}
        for path in folder.iterdir():
            if path.stem in ids:
                path.unlink(missing_ok=True)
        self.counts["quarantined"] += len(ids)

    def crowd_socket(self, _):
        with self.crowd.on():
            with contextlib.ExitStack() as idle:
                for _ in range(2 * DESCRIPTORS):
                    idle.enter_context(connect(self.daemon.socket))
                self.stop.wait(1)
            self.daemon.wait_for("the crowd to leave", self.has_room, timeout=ALERT_SECONDS)
        self.counts["crowds"] += 1

    def has_room(self):
        with contextlib.suppress(OSError, ValueError):
            return self.daemon.status()["connections"] < 8

    def run(self, seconds):
        """Gives the memory of the daemon and its workers, ten times a second."""
        steps = [(self.write_files, 0.2), (self.stream, 0.01), (self.stream, 0.01), (self.pass_descriptor, 0.02),
                 (self.post, 0.02), (self.hang_up, 0.1), (self.reload, 1), (self.fill_disk, PHASE_SECONDS),
                 (self.crowd_socket, 2 * PHASE_SECONDS)]
        threads = [threading.Thread(target=self.repeat, args=step, daemon=True) for step in steps]
        for thread in threads:
            thread.start()
        memory, end = [], time.monotonic() + seconds
        while time.monotonic() < end and not self.stop.wait(0.1):
            memory.append(self.daemon.megabytes("RssAnon"))
        self.stop.set()
        for thread in threads:
            thread.join()
        self.faults += [f"an alert on the clean file {path}" for path in self.clean_files & set(self.daemon.alerts)]
        return memory


def verdict(reply):
    return "clean" if reply.endswith(": OK") else "infected" if "Soak.Mark." in reply else reply or "refused"


def soak(binary, work, seconds):
    disk = work / "disk"
    (work / "watched").mkdir()
    (work / "signatures.toml").write_text(signatures("none"))
    flags = ["-s", work / "signatures.toml", "-s", "builtin:", "--watch", work / "watched", "--http", "127.0.0.1:0",
             "--quarantine", disk / "quarantine", "--cache-dir", disk / "cache"]
    with Daemon(binary, work / "daemon", *flags, config="threads = 2\n", environment={"TMPDIR": str(disk)},
                launcher=["prlimit", f"--nofile={DESCRIPTORS}"]) as daemon:
        before = daemon.descriptors()
        run = Soak(binary, work, daemon)
        memory = run.run(seconds)
        print(", ".join(f"{name}: {count:,}" for name, count in sorted(run.counts.items())))
        if run.faults:
            raise Failed("\n".join(run.faults))
        daemon.wait_for(f"descriptors to return to {before}", lambda: daemon.descriptors() <= before, timeout=30)
        print(f"descriptors: {before} before, {daemon.descriptors()} after")
    fifth = len(memory) // 5
    # The least in each part, since a large upload takes 16 MB while it lasts and a leak never gives any back.
    early, late = min(memory[fifth:2 * fifth]), min(memory[-fifth:])
    print(f"memory: {early:.1f} MB in the second fifth, {late:.1f} MB in the last, at most {max(memory):.1f} MB")
    if late > early * MEMORY_GROWTH + (MEMORY_NOISE_MB if seconds > WARM_UP_SECONDS else WARM_UP_MB):
        raise Failed("memory grew")
    if not daemon.logged("quarantine_failed") or not run.counts["quarantined"]:
        raise Failed("the quarantine was not tried both with room and without")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, required=True)
    parser.add_argument("--seconds", type=int, default=30, help="how long to run, at least 10 (default 30)")
    parser.add_argument("--in-namespace", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.seconds < 10:
        parser.error("--seconds must be at least 10")
    if not args.in_namespace:
        os.execvp("unshare", ["unshare", "--map-root-user", "--mount", sys.executable, *sys.argv, "--in-namespace"])
    with tempfile.TemporaryDirectory(prefix="sigsieve-soak-") as folder:
        work = Path(folder).resolve()
        (work / "disk").mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={DISK}", "tmpfs", work / "disk"], check=True)
        try:
            soak(args.binary.resolve(), work, args.seconds)
        except Failed as failure:
            sys.exit(f"FAILED: {failure}")
        finally:
            subprocess.run(["umount", "--lazy", work / "disk"], check=True)


if __name__ == "__main__":
    main()
