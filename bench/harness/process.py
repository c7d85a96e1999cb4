"""Runs one program on chosen cores, and measures it."""
import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from dataclasses import dataclass

from support.daemon_process import Failed
from support.family import Peak

CORES = sorted(os.sched_getaffinity(0))


class TimedOut(Failed):
    """A program that had to be stopped."""


@dataclass
class Run:
    seconds: float
    cpu_seconds: float
    peak_mb: float
    output: str


def require(program, remedy):
    if not shutil.which(program):
        raise Failed(f"{program} is missing: {remedy}")
    return program


def pinned(command, cores=1):
    return ["taskset", "--cpu-list", ",".join(map(str, CORES[-cores:])), *map(str, command)]


def run(command, statuses=(0,), cores=1, piped=None, timeout=1800):
    """`piped` is a file to send to standard input through a pipe."""
    with contextlib.ExitStack() as stack:
        output, errors, peak = (stack.enter_context(tempfile.NamedTemporaryFile()) for _ in range(3))
        source = piped and stack.enter_context(subprocess.Popen(["cat", piped], stdout=subprocess.PIPE)).stdout
        # A child of this process would inherit Python's own peak memory; a child of time(1) does not.
        timed = [require("time", "install GNU time"), "--quiet", "--format=%M", f"--output={peak.name}", *command]
        start = time.perf_counter()
        child = subprocess.Popen(pinned(timed, cores), stdin=source or subprocess.DEVNULL, stdout=output,
                                 stderr=errors, start_new_session=True)
        memory = Peak(child.pid)
        usage = wait(child, timeout)
        seconds = time.perf_counter() - start
        peak_mb = memory.megabytes(int(text(peak) or 0))
        if seconds >= timeout:
            raise TimedOut(f"{command[0]} was stopped after {timeout} s")
        if child.returncode not in statuses:
            raise Failed(f"{command[0]} exited with {child.returncode}: {text(errors)[-2000:] or text(output)[-500:]}")
        return Run(seconds, usage.ru_utime + usage.ru_stime, peak_mb, text(output))


def wait(child, timeout):
    def stop():
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)

    timer = threading.Timer(timeout, stop)
    timer.start()
    try:
        _, status, usage = os.wait4(child.pid, 0)
    except KeyboardInterrupt:
        stop()
        raise
    finally:
        timer.cancel()
    child.returncode = os.waitstatus_to_exitcode(status)
    return usage


def text(file):
    file.seek(0)
    return file.read().decode(errors="replace")
