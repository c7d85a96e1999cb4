#!/usr/bin/env python3
"""The guard against the real kernel. It needs root, and guards only a tmpfs in a mount namespace of its own."""

import contextlib
import errno
import json
import mmap
import os
import shutil
import signal
import subprocess
import time
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from support.checks import run_checks
from support.daemon_process import Daemon, Failed, need, wait_for
from support.opens import NOBODY, Opens
from support.private_mounts import mounted, tmpfs

MARK = b"GUARD-5c1e-MARK"
HARMLESS = b"." * len(MARK)
# Longer than the tick within which a file's verdict is not kept.
SETTLED = 0.05
# A loaded machine must not turn a verdict into a missed deadline.
PATIENT = "[on_access]\ndeadline = '2m'\n"


class Machine:
    """One check's folders. `top` is the tmpfs, and `inside` the guarded directory on it."""

    def __init__(self, binary: Path, work: Path, top: Path) -> None:
        self.binary, self.work, self.top, self.inside = binary, work, top, top / "inside"
        self.inside.mkdir()
        self.inside.chmod(0o777)
        self.signatures = work / "signatures"
        self.signatures.mkdir()
        self.add_signature("Test.Mark", MARK)

    def add_signature(self, name: str, text: bytes) -> None:
        (self.signatures / f"{name}.toml").write_text(f"[[signature]]\nname = '{name}'\nhex = '{text.hex()}'\n")

    def write(self, name: str, content: bytes) -> Path:
        path = self.inside / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        return path

    def daemon(self, *flags: str | Path, config: str = PATIENT, launcher: tuple[str, ...] = ()) -> Daemon:
        flags = ("--guard", self.inside, "-s", self.signatures, *flags)
        return Daemon(self.binary, self.work, *flags, config=config, launcher=launcher)

    def endless(self, name: str) -> Path:
        """A file whose scan outlasts any check."""
        path = self.write(name, HARMLESS)
        os.truncate(path, 1 << 42)
        return path


def opens(path: Path) -> bool:
    try:
        os.close(os.open(path, os.O_RDONLY | os.O_NONBLOCK))
    except OSError as error:
        need(error.errno == errno.EPERM, f"{path}: {error}")
        return False
    return True


def opens_in_child(path: Path, *launcher: str, **options: int) -> bool:
    return subprocess.run([*launcher, "cat", path], capture_output=True, timeout=150, **options).returncode == 0


def scans(daemon: Daemon) -> int:
    return sum(daemon.status()["scans"].values())


def infected_files_cannot_be_opened_or_run(machine: Machine) -> None:
    old, outside, alerts = machine.write("old", MARK), machine.top / "outside", machine.work / "alerts"
    outside.write_bytes(MARK)
    program = Path(shutil.which("true")).read_bytes()
    programs = [machine.write(name, program + tail) for name, tail in (("good", b""), ("bad", MARK))]
    os.mkfifo(machine.inside / "fifo")
    with zipfile.ZipFile(machine.inside / "packed.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("member", MARK * 9)
    config = f"{PATIENT}[actions]\ncommand = ['sh', '-c', 'cat >> {alerts}']\n"
    with machine.daemon(config=config):
        need(not opens(old), "a file from before the start was opened")
        alert = json.loads(wait_for("the alert", lambda: alerts.exists() and alerts.read_text()))
        expected = {"source": "access", "action": "denied", "path": str(old), "pid": os.getpid(), "uid": 0}
        need(expected.items() <= alert.items(), f"the alert is {alert}")
        need(opens(outside) and opens(machine.inside / "fifo") and os.listdir(machine.inside), "too much is refused")
        need(not opens(machine.inside / "packed.zip"), "an infected archive was opened")
        need(not opens(outside.rename(machine.inside / "moved")), "a file that was moved in was opened")
        for number in range(20):
            need(not opens(machine.write(f"new/{number}/a/b/file", MARK)), "a new directory was not guarded")
        for path in programs:
            path.chmod(0o755)
        subprocess.run([programs[0]], check=True)
        with contextlib.suppress(PermissionError):
            subprocess.run([programs[1]], check=True)
            raise Failed("an infected program ran")


def a_known_file_is_scanned_again_only_when_something_changed(machine: Machine) -> None:
    edited, mapped = (machine.write(name, HARMLESS) for name in ("edited", "mapped"))
    later, named = machine.write("later", MARK[::-1]), machine.write("folder/named", HARMLESS)
    time.sleep(SETTLED)
    with machine.daemon("--state-dir", machine.work / "state") as daemon:
        need(all(opens(path) for path in [edited, mapped, later, named] * 50), "a clean file was refused")
        daemon.wait_for("the count", lambda: scans(daemon) >= 4)
        need(scans(daemon) == 4, f"{scans(daemon)} scans of 4 files")
        before = edited.stat()
        with open(edited, "r+b") as file:
            file.write(MARK)
        os.utime(edited, ns=(before.st_atime_ns, before.st_mtime_ns))
        need(not opens(edited), "an edit with the size and time restored was missed")
        # On tmpfs, a write to a page that was first read changes no time at all.
        with open(mapped, "r+b") as file, mmap.mmap(file.fileno(), 0) as memory:
            need(memory[:] == HARMLESS, "the mapping is wrong")
            memory[:] = MARK
        need(not opens(mapped), "a write through a mapping was missed")
        machine.add_signature("Test.Later", MARK[::-1])
        (machine.signatures / "name.yar").write_text('rule ByPlace { condition: filepath endswith "/secret" }')
        daemon.ask("RELOADWAIT")
        need(not opens(later) and opens(named), "a new signature was missed")
        secret = named.parent.rename(machine.inside / "secret")
        need(not opens(secret / "named"), "a renamed directory was missed by a rule on the path")


def the_state_is_shared_with_scan(machine: Machine) -> None:
    path, state = machine.write("file", HARMLESS), machine.work / "state"
    time.sleep(SETTLED)
    scan = [machine.binary, "scan", "--no-cache", "-s", machine.signatures, "--state-dir", state, path]
    subprocess.run(scan, check=True, capture_output=True)
    with machine.daemon("--state-dir", state) as daemon:
        need(opens(path), "a clean file was refused")
        daemon.wait_for("the count", lambda: scans(daemon))
        need(daemon.status()["cached"] == 1, "the guard read a file that `scan` had found clean")


def other_ways_in_are_guarded(machine: Machine) -> None:
    bad = machine.write("bad", MARK)
    with tmpfs(machine.inside / "early") as early, machine.daemon() as daemon:
        need(not opens(machine.write(f"{early}/bad", MARK)), "a mount below the directory is not guarded")
        with mounted(machine.work / "alias", "--bind", machine.inside) as alias:
            need(not opens(alias / "bad"), "a bind mount leads around the guard")
        need(not opens_in_child(bad, "unshare", "--mount"), "a mount namespace leads around the guard")
        with tmpfs(machine.inside / "late") as late:
            path = machine.write(f"{late}/bad", MARK)
            daemon.wait_for("a new mount to be guarded", lambda: not opens(path), timeout=60)


def it_works_as_the_first_process_of_a_container(machine: Machine) -> None:
    """There, a process outside has the id 0, and so have the parent and the session of one that came in later."""
    bad, good = machine.write("bad", MARK), machine.write("good", HARMLESS)
    daemon = machine.daemon(launcher=("unshare", "--pid", "--mount-proc", "--kill-child")).__enter__()
    try:
        enter = ("nsenter", f"--pid=/proc/{daemon.process.pid}/ns/pid_for_children")
        need(not opens(bad) and opens(good), "a process outside got wrong answers")
        need(not opens_in_child(bad, *enter) and opens_in_child(good, *enter), "a process inside got wrong answers")
    finally:
        daemon.process.kill()
        daemon.process.wait()


def paths_and_users_can_be_exempt(machine: Machine) -> None:
    bad, *exempt = (machine.write(name, MARK) for name in ("bad", "a.iso", "cache/deep/bad"))
    with machine.daemon(config=f"{PATIENT}exclude = ['*.iso', 'cache']\nexclude_users = ['nobody']\n"):
        need(all(map(opens, exempt)), "an exempt path was refused")
        need(not opens(bad) and not opens_in_child(bad, user=1), "a user who is not exempt got through")
        need(opens_in_child(bad, user=NOBODY) and not opens(bad), "an exemption is not for its user alone")


def the_setting_decides_what_was_not_examined(machine: Machine) -> None:
    slow, cut = machine.endless("slow"), machine.inside / "cut.zip"
    with zipfile.ZipFile(cut, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("member", os.urandom(5000))
    os.truncate(cut, 2000)
    for setting, action in (("", "allowed"), ("unexamined = 'deny'\n", "denied")):
        for path, limit, reason in ((slow, "deadline = '200ms'", "deadline"), (cut, "deadline = '2m'", "damaged")):
            with machine.daemon(config=f"[on_access]\n{limit}\n{setting}") as daemon:
                need(opens(path) == (action == "allowed"), f"{path.name} was not {action}")
                event = daemon.wait_for("the warning", lambda daemon=daemon: daemon.logged("incomplete"))[0]
                need((event["source"], event["action"]) == ("access", action), f"the warning is {event}")
                need(reason in str(event["reasons"]), f"the warning is {event}")


def it_never_waits_on_itself(machine: Machine) -> None:
    """Its signatures, cache, state, log and alert command are all in the guarded directory, which is watched too."""
    machine.signatures = Path(shutil.move(machine.signatures, machine.inside))
    copies, release = machine.work / "copies", machine.work / "release"
    script = f'#!/bin/sh\ncat "$SIGSIEVE_PATH" >> {copies}\nuntil [ -e {release} ]; do sleep 0.1; done\n'
    command = machine.write("command", script.encode())
    command.chmod(0o755)
    bad = machine.write("bad", MARK)
    own = ["--cache-dir", machine.inside / "cache", "--state-dir", machine.inside / "state", "--watch", machine.inside]
    config = f"{PATIENT}unexamined = 'deny'\n[actions]\ncommand = ['{command}']\ncommand_timeout = '5m'\n"
    with machine.daemon(*own, config=config) as daemon:
        try:
            need(not opens(bad), "an infected file was opened")
            daemon.wait_for("both commands", lambda: copies.exists() and copies.read_bytes() == MARK * 2)
            for number in range(3):
                machine.add_signature(f"Test.More{number}", b"never-found-%d" % number)
                daemon.ask("RELOAD")
                need(opens(machine.write(f"good-{number}", HARMLESS)), "a clean file was refused")
            daemon.ask("RELOADWAIT")
            daemon.process.send_signal(signal.SIGTSTP)
            need(opens(machine.write("last", HARMLESS)), "a clean file was refused")
            need(daemon.status()["signatures"]["count"] == 4, "the reloads did not work")
        finally:
            release.touch()
    need(copies.read_bytes() == MARK * 2, "the command raised alerts of its own")


def a_slow_scan_holds_up_no_other_and_death_frees_all(machine: Machine) -> None:
    slow, bad = machine.endless("slow"), machine.write("bad", MARK)
    time.sleep(SETTLED)
    with ThreadPoolExecutor() as pool:
        daemon = machine.daemon(config="[on_access]\ndeadline = '1h'\nunexamined = 'deny'\n").__enter__()
        try:
            held = [pool.submit(opens, slow) for _ in range(3)]
            time.sleep(0.3)
            need(opens(machine.write("good", HARMLESS)) and not opens(bad), "small files got wrong answers")
            need(not any(future.done() for future in held), "an open did not wait for its scan")
        finally:
            daemon.process.kill()
            daemon.process.wait()
        need(all(future.result(60) for future in held) and opens(bad), "something stayed blocked")


def no_racing_open_succeeds(machine: Machine) -> None:
    with machine.daemon():
        succeeded = Opens(machine.work).race(machine.inside, 2000, MARK)
    need(succeeded == 0, f"{succeeded} of 2,000 opens succeeded after the writer's close")


def the_missing_capability_is_named(machine: Machine) -> None:
    launcher = ["setpriv", "--bounding-set=-sys_admin"]
    command = [*launcher, machine.binary, "daemon", "-c", "/dev/null", "--socket", machine.work / "socket"]
    done = subprocess.run([*command, "--guard", machine.inside], capture_output=True, text=True, timeout=120)
    need(done.returncode == 2 and "CAP_SYS_ADMIN" in done.stderr, f"status {done.returncode}: {done.stderr}")


CHECKS: list[Callable[[Machine], None]] = [
    infected_files_cannot_be_opened_or_run,
    a_known_file_is_scanned_again_only_when_something_changed,
    the_state_is_shared_with_scan,
    other_ways_in_are_guarded,
    it_works_as_the_first_process_of_a_container,
    paths_and_users_can_be_exempt,
    the_setting_decides_what_was_not_examined,
    it_never_waits_on_itself,
    a_slow_scan_holds_up_no_other_and_death_frees_all,
    no_racing_open_succeeds,
    the_missing_capability_is_named,
]


@contextlib.contextmanager
def new_machine(binary: Path, work: Path) -> Iterator[Machine]:
    with tmpfs(work / "tmpfs") as top:
        yield Machine(binary, work, top)


if __name__ == "__main__":
    run_checks(__doc__, CHECKS, new_machine)
