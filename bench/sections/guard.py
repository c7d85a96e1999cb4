"""What the guard adds to an open, against clamonacc with clamd, and opens that race with a writer. It needs root."""

import contextlib
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from harness.bench import Bench
from harness.figures import Figure
from harness.inputs import MARK
from harness.process import require
from support.clamd_process import clamd
from support.daemon_process import need, wait_for
from support.opens import NOBODY, Opens
from support.private_mounts import tmpfs

NEEDS = ()
OPENS, PEER_OPENS, RACING_OPENS = 20_000, 1_000, 100_000


def measure(bench: Bench) -> Iterator[Figure]:
    bench.work.chmod(0o755)
    opens, signature, sample = Opens(bench.work), bench.mark_signature("ndb"), bench.args.sample
    with tmpfs(bench.work / "tmpfs") as top:
        clean, infected = top / "clean", top / "infected"
        for path, content in ((clean, b"Nothing to see here.\n" * 200), (infected, MARK)):
            path.write_bytes(content)
            path.chmod(0o644)
        # A verdict on a file of the present tick is not kept.
        time.sleep(0.05)
        bare = opens.median_microseconds(clean, OPENS // sample)
        with clamonacc(bench, top, signature):
            wait_for("clamonacc to refuse an open", lambda: is_refused(infected), timeout=30)
            theirs = opens.median_microseconds(clean, PEER_OPENS // sample)
        with bench.daemon("--guard", top, "-s", signature):
            need(is_refused(infected), "the guard let an infected file be opened")
            ours = opens.median_microseconds(clean, OPENS // sample)
            yield Figure("added to an open of a known clean file", "µs", ours - bare, at_most=50)
            yield Figure("a guarded open of a known clean file", "µs", ours, "clamonacc", theirs, at_most=1 / 5)
            count, start = RACING_OPENS // sample, time.monotonic()
            succeeded = opens.race(top, count, MARK)
            note = f"{time.monotonic() - start:.0f} s"
        yield Figure(f"of {count:,} racing opens, those that succeed", "opens", succeeded, at_most=0, note=note)


def is_refused(path: Path) -> bool:
    done = subprocess.run(["cat", path], user=NOBODY, capture_output=True, env={"PATH": "/bin:/usr/bin"}, timeout=60)
    return b"not permitted" in done.stderr


@contextlib.contextmanager
def clamonacc(bench: Bench, top: Path, signature: Path) -> Iterator[None]:
    """It marks only the directories under `top`. clamd has its cache of clean files on, as by default."""
    folder = bench.folder()
    settings = f"OnAccessIncludePath {top}\nOnAccessPrevention yes\nOnAccessExcludeRootUID yes\n"
    command = [require("clamonacc", "install clamav-daemon"), "--foreground", f"--config-file={folder / 'clamd.conf'}"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with clamd(folder, [signature], settings), subprocess.Popen(command, **quiet) as client:
        try:
            yield
        finally:
            client.kill()
