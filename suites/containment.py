#!/usr/bin/env python3
"""No file and no client can take the daemon down: faults in workers under load, and hundreds of stalled uploads.

The faults need a build with debug assertions, since a release build has none to inject.
"""

import argparse
import collections
import contextlib
import os
import random
import resource
import signal
import socket
import statistics
import struct
import sys
import tempfile
import threading
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from support.daemon_process import Daemon, Failed, chunked, connect, need
from support.family import children, total

MARK = b"CONTAINED-5e1f-MARK"
STREAMS, BURST_FILES = 200, 2000
# What each fault must come to: words of the reply, and the cause that the status counts.
FAULTS = {
    "Abort": ("SIGABRT", "crash"),
    "Overflow": ("overflowed its stack", "crash"),
    "Allocate": ("max_scan_memory", "memory"),
    "Loop": ("max_time", "deadline"),
}
KILL_PAUSE = 0.5
STALLED, THREADS, BUDGET_MB, QUICK_SECONDS = 500, 2, 256, 0.1
# Six workers for each of `threads` and one more, and in the supervisor ten for each and a few of its own.
MOST_THREADS = 6 * THREADS + 1 + 10 * THREADS + 6


def write_signatures(path: Path) -> Path:
    texts = {"Mark": MARK.decode(), **{f"Fault.{name}": f"FAULT-{name}" for name in FAULTS}}
    path.write_text("".join(f'[[signature]]\nname = "{name}"\ntext = "{text}"\n' for name, text in texts.items()))
    return path


def framed(data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + data


def keep_streaming(daemon: Daemon, seed: int, stop: threading.Event) -> collections.Counter[str]:
    """Uploads in two chunks, with a pause in the middle of the mark."""
    rng, outcomes = random.Random(seed), collections.Counter[str]()
    while not stop.is_set():
        is_marked = rng.random() < 0.5
        with connect(daemon.socket) as client:
            client.sendall(b"nINSTREAM\n" + framed(bytes(rng.choice([0, 100, 100, 100, 80_000])) + MARK[:9]))
            time.sleep(rng.random())
            client.sendall(chunked(MARK[9:] if is_marked else b"."))
            reply = client.makefile().read()
        is_right = reply == ("stream: Mark.UNOFFICIAL FOUND\n" if is_marked else "stream: OK\n")
        outcomes["right" if is_right else reply] += 1
    return outcomes


def keep_killing(daemon: Daemon, stop: threading.Event) -> None:
    rng = random.Random(1)
    while not stop.wait(KILL_PAUSE):
        if workers := children(daemon.process.pid):
            with contextlib.suppress(ProcessLookupError):
                os.kill(rng.choice(workers), signal.SIGKILL)


def write_burst(folder: Path) -> tuple[set[str], set[str]]:
    """Gives the paths of the marked files, and of those that cause a fault."""
    marked, faulty, faults = set(), set(), list(FAULTS)
    for number in range(BURST_FILES):
        path, content = folder / str(number), b"Nothing to see here."
        if number % 400 == 201 and faults:
            content = f"FAULT-{faults.pop()}".encode()
            faulty.add(str(path))
        elif number % 5 == 0:
            content = MARK
            marked.add(str(path))
        path.write_bytes(content)
    return marked, faulty


def inject(daemon: Daemon, name: str, may_be_killed: bool) -> None:
    reply = daemon.ask("INSTREAM", chunked(f"FAULT-{name}".encode()))
    need("FOUND" not in reply, "this build has no faults to inject; give one with debug assertions")
    names_cause = FAULTS[name][0] in reply or (may_be_killed and "SIGKILL" in reply)
    need(reply.endswith("ERROR") and names_cause, f"{name}: {reply}")


def faults_under_load(binary: Path, work: Path, signatures: Path) -> None:
    (watched := work / "watched").mkdir()
    config = 'threads = 2\n[limits]\nmax_time = "2s"\n[budget]\nmax_scan_memory = "128MB"'
    flags, environment = ("-s", signatures, "--watch", watched), {"SIGSIEVE_TEST_FAULTS": ""}
    stop, stop_killing = threading.Event(), threading.Event()
    with (
        Daemon(binary, work / "faults", *flags, config=config, environment=environment) as daemon,
        ThreadPoolExecutor(STREAMS + 1 + len(FAULTS)) as pool,
    ):
        streams = [pool.submit(keep_streaming, daemon, seed, stop) for seed in range(STREAMS)]
        killer = pool.submit(keep_killing, daemon, stop_killing)
        try:
            injected = pool.map(lambda name: inject(daemon, name, may_be_killed=True), FAULTS)
            marked, faulty = write_burst(watched)
            daemon.wait_for("an alert for each marked file", lambda: marked <= set(daemon.alerts))
            daemon.wait_for("kills", lambda: daemon.status()["workers"]["lost"]["killed"] >= 8, pause=0.2)
            # A fault whose worker is killed first would never show its own cause.
            stop_killing.set()
            killer.result()
            list(injected)
            list(pool.map(lambda name: inject(daemon, name, may_be_killed=False), FAULTS))
            daemon.wait_for("a report on each faulty file", lambda: faulty <= unexamined(daemon))
        finally:
            stop.set()
            stop_killing.set()
        outcomes = sum((stream.result() for stream in streams), collections.Counter[str]())
        lost = daemon.status()["workers"]["lost"]
    print(f"{STREAMS} streams and {BURST_FILES} watched files: {dict(outcomes)}; workers lost: {lost}")
    need(set(outcomes) == {"right"}, "an upload failed or got a wrong verdict")
    need(set(daemon.alerts) == marked, "a watched file got a wrong verdict")
    need(unexamined(daemon) == faulty, f"other watched files failed: {unexamined(daemon) - faulty}")
    logged = {event["cause"] for event in daemon.logged("worker_lost")}
    need(all(lost[cause] and cause in logged for _, cause in FAULTS.values()), "a fault was not counted or logged")


def unexamined(daemon: Daemon) -> set[str]:
    events = daemon.logged("error") + daemon.logged("incomplete")
    return {event["path"] for event in events if event["source"] == "watch"}


def stall(daemon: Daemon, archive: bytes, count: int) -> tuple[socket.socket, bytes]:
    """Sends the first bytes of an archive. Gives the connection, and the rest."""
    client = connect(daemon.socket)
    client.sendall(b"nINSTREAM\n" + framed(archive[:count]))
    return client, archive[count:]


def answer_time(daemon: Daemon) -> float:
    start = time.perf_counter()
    need(daemon.ask("INSTREAM", chunked(MARK)).endswith("FOUND"), "a small upload got a wrong answer")
    return time.perf_counter() - start


def stalled_uploads(binary: Path, work: Path, signatures: Path) -> None:
    rng = random.Random(1)
    # The mark is at the end, and only unpacking shows it.
    small, large = (zlib.compress(rng.randbytes(size) + b" " * 99 + MARK * 9, 1, wbits=31) for size in (700_000, 10**7))
    config = f'threads = {THREADS}\n[budget]\nmemory = "{BUDGET_MB}MB"'
    with (
        Daemon(binary, work / "stalled", "-s", signatures, config=config, environment={"TMPDIR": str(work)}) as daemon,
        contextlib.ExitStack() as stack,
    ):
        # One in a hundred is past the size at which an upload streams through a worker.
        stalled = [stall(daemon, *((small, 600_000) if n % 100 else (large, 9 << 20))) for n in range(STALLED)]
        for client, _ in stalled:
            stack.enter_context(client)
        waits = [answer_time(daemon) for _ in range(21)]
        threads, megabytes = total(daemon.process.pid, "status", "Threads"), daemon.megabytes()
        print(
            f"{STALLED} stalled uploads: {threads} threads (at most {MOST_THREADS}), {megabytes:.0f} MB (at most "
            f"{BUDGET_MB}), a small upload in {statistics.median(waits) * 1000:.1f} ms (the slowest in "
            f"{max(waits) * 1000:.1f}; at most {QUICK_SECONDS * 1000:.0f})"
        )
        need(daemon.status()["connections"] > STALLED, "uploads were dropped")
        need(threads <= MOST_THREADS and megabytes <= BUDGET_MB, "the budget was passed")
        need(statistics.median(waits) <= QUICK_SECONDS, "a small upload had to wait")
        for client, rest in stalled[::25]:
            client.sendall(chunked(rest))
            need(client.makefile().read().endswith("FOUND\n"), "an upload that went on got a wrong answer")
        stack.close()
        in_use = ("busy", "spool_bytes")
        daemon.wait_for("the budget to be free", lambda: not any(daemon.status()["workers"][key] for key in in_use))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, required=True)
    binary = parser.parse_args().binary.resolve()
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder).resolve()
        signatures = write_signatures(work / "marks.toml")
        try:
            faults_under_load(binary, work, signatures)
            stalled_uploads(binary, work, signatures)
        except Failed as failure:
            sys.exit(f"FAILED: {failure}")


if __name__ == "__main__":
    main()
