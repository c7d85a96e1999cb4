"""One scan of one object, with its time and peak memory."""
import collections
import json
import subprocess
import tempfile
import time

from .daemon_process import need
from .family import Peak

Scan = collections.namedtuple("Scan", "record seconds megabytes")


def scan(command, path, piped=False, **options):
    with tempfile.NamedTemporaryFile("r") as peak, subprocess.Popen(["cat", path if piped else "/dev/null"],
                                                                    stdout=subprocess.PIPE) as source:
        start = time.monotonic()
        timed = ["time", "--quiet", "--format=%M", f"--output={peak.name}", *command, "--json", "-" if piped else path]
        done = subprocess.Popen(timed, stdin=source.stdout, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)
        memory = Peak(done.pid)
        try:
            output, errors = done.communicate(timeout=600)
        finally:
            done.kill()
        need(done.returncode in (0, 1, 3), f"{path}: status {done.returncode}: {output[-500:]} {errors[-500:]}")
        return Scan(json.loads(output), time.monotonic() - start, memory.megabytes(int(peak.read())))
