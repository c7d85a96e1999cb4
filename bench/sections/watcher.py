"""The watching daemon: idle memory, time to an alert, a burst, a growing log, and ten times the directories."""
import shutil
import time

from harness.figures import TENFOLD, Figure
from harness.inputs import MARK
from harness.process import Failed

NEEDS = ()
TIMED_FILES = 1000
BURST_FILES = 100_000
LOG_BYTES, LOG_SECONDS, LINES_A_SECOND = 500_000_000, 60, 100
LOG_LINE = b'192.0.2.7 - - [01/Jan/2026:00:00:00 +0000] "GET /index.html HTTP/1.1" 200 5120 "-" "Mozilla/5.0"\n'
DIRECTORIES = 50_000


def measure(bench):
    for part in (idle_memory, latency, burst, growing_log, more_directories):
        root = bench.folder()
        yield from part(bench, root)
        shutil.rmtree(root)


def watching(bench, root):
    """A daemon with the built-in set and the mark."""
    return bench.daemon("--watch", root, "-s", "builtin:", "-s", bench.mark_signature("toml"))


def seconds_to_alert(daemon, path, since):
    return daemon.wait_for(f"an alert on {path}", lambda: daemon.alerts.get(str(path)), timeout=60, pause=0.002) - since


def idle_memory(bench, root):
    with bench.daemon("--watch", root) as daemon:
        daemon.settle()
        time.sleep(1)
        yield Figure("idle memory with the built-in set", "MB", daemon.megabytes(), at_most=20)


def latency(bench, root):
    with watching(bench, root) as daemon:
        daemon.settle()
        closed = {}
        for number in range(TIMED_FILES // bench.args.sample or 1):
            with open(root / str(number), "wb") as file:
                file.write(LOG_LINE * 40 + MARK)  # buffered, so written by the close
                closed[file.name] = time.perf_counter()
            time.sleep(0.005)
        delays = sorted(1000 * seconds_to_alert(daemon, path, since) for path, since in closed.items())
    yield Figure("close to alert, 99th percentile", "ms", delays[len(delays) * 99 // 100], at_most=100,
                 note=f"median {delays[len(delays) // 2]:.1f} ms, {len(delays):,} files")


def burst(bench, root):
    """Every file has the mark, so that any miss shows."""
    paths = [root / str(number // 1000) / str(number) for number in range(BURST_FILES // bench.args.sample)]
    with watching(bench, root) as daemon:
        daemon.settle()
        start = time.perf_counter()
        for number, path in enumerate(paths):
            if number % 1000 == 0:
                path.parent.mkdir()
            path.write_bytes(b"%d %s" % (number, MARK))
        written, seen = time.perf_counter(), None
        while len(daemon.alerts) < len(paths) and seen != len(daemon.alerts):
            seen, quiet = len(daemon.alerts), time.monotonic() + 20
            daemon.wait_for("alerts", lambda: len(daemon.alerts) > seen or time.monotonic() > quiet)
        last, peak = max(daemon.alerts.values(), default=written), daemon.megabytes("VmHWM")
    missed = sum(str(path) not in daemon.alerts for path in paths)
    yield Figure(f"missed in a burst of {len(paths):,} files", "files", missed, at_most=0,
                 note=f"written in {written - start:.1f} s, reported in {last - start:.1f} s, peak {peak:.0f} MB")


def growing_log(bench, root):
    size, appended, overwritten = LOG_BYTES // bench.args.sample, root / "appended.log", root / "overwritten.log"
    write_log(appended, size)
    with watching(bench, root) as daemon, open(appended, "ab", buffering=0) as log:
        daemon.settle()
        seconds = LOG_SECONDS / bench.args.sample
        append_lines(log, seconds)
        log.write(MARK[:10])
        time.sleep(0.5)
        if daemon.alerts:
            raise Failed(f"an alert before the mark was whole: {daemon.alerts}")
        read, since = daemon.bytes_read(), time.perf_counter()
        log.write(MARK[10:])
        delay = seconds_to_alert(daemon, appended, since)
    name = f"a log of {size / 1e6:.0f} MB"
    yield Figure(f"read of {name} that grows for {seconds:.0f} s", "times", read / size, at_most=3)
    yield Figure(f"to a mark split over two appends to {name}", "ms", 1000 * delay, at_most=1000)

    appended.unlink()
    write_log(overwritten, size)
    with watching(bench, root) as daemon, open(overwritten, "ab", buffering=0) as log:
        daemon.settle()
        append_lines(log, 2)
        since = time.perf_counter()
        with open(overwritten, "r+b") as middle:
            middle.seek(size // 2)
            middle.write(MARK)
        append_lines(log, 1)
        yield Figure(f"to a mark written into the middle of {name}", "s", seconds_to_alert(daemon, overwritten, since))


def write_log(path, size):
    block = LOG_LINE * 1000
    with open(path, "wb") as log:
        log.writelines(block for _ in range(size // len(block) + 1))


def append_lines(log, seconds):
    start = time.monotonic()
    for number in range(int(seconds * LINES_A_SECOND)):
        time.sleep(max(0, start + number / LINES_A_SECOND - time.monotonic()))
        log.write(LOG_LINE)


def more_directories(bench, root):
    most, costs = DIRECTORIES // bench.args.sample, []
    for count in (most // 10, most):
        for number in range(count):
            (last := root / str(number // 100) / str(number)).mkdir(parents=True, exist_ok=True)
        start = time.perf_counter()
        with watching(bench, root) as daemon:
            daemon.settle()
            costs.append((time.perf_counter() - start, daemon.megabytes("VmHWM")))
            if daemon.status()["watched_directories"] < count:
                raise Failed(f"not all of {count} directories are watched; raise fs.inotify.max_user_watches")
            (last / "marked").write_bytes(MARK)
            seconds_to_alert(daemon, last / "marked", start)
            (last / "marked").unlink()
    (few_seconds, few_mb), (seconds, mb) = costs
    name = f"at ten times the watched directories ({most:,})"
    yield Figure(f"start {name}", "times", seconds / few_seconds, at_most=TENFOLD, note=f"{seconds:.1f} s")
    yield Figure(f"memory {name}", "times", mb / few_mb, at_most=TENFOLD, note=f"{mb:.0f} MB")
