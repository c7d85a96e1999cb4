"""One scan of one object, with its time and peak memory."""
import collections
import json
import subprocess
import tempfile
import time

from .daemon_process import need

Scan = collections.namedtuple("Scan", "record seconds megabytes")


def scan(command, path, piped=False, **options):
    with tempfile.NamedTemporaryFile("r") as peak, subprocess.Popen(["cat", path if piped else "/dev/null"],
                                                                    stdout=subprocess.PIPE) as source:
        start = time.monotonic()
        timed = ["time", "--quiet", "--format=%M", f"--output={peak.name}", *command, "--json", "-" if piped else path]
        done = subprocess.run(timed, stdin=source.stdout, capture_output=True, timeout=600, **options)
        need(done.returncode in (0, 1, 3), f"{path}: status {done.returncode}: {done.stdout[-500:]} {done.stderr[-500:]}")
        return Scan(json.loads(done.stdout), time.monotonic() - start, int(peak.read()) * 1024 / 1e6)
