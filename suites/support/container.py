"""A Debian system that systemd boots in a container with no network."""

import contextlib
import signal
import subprocess
from collections.abc import Iterator
from pathlib import Path

from .daemon_process import PATIENCE, Failed, need, wait_for

PACKAGES = "systemd,systemd-sysv,dbus,adduser,init-system-helpers,ca-certificates"
# A machine offers these to the workers and the guard, and nspawn does not unless it is asked to.
MACHINE_CALLS = "landlock_create_ruleset landlock_add_rule landlock_restrict_self fanotify_init fanotify_mark"


class System:
    def __init__(self, init: int) -> None:
        self.init = init

    def path(self, inside: str) -> Path:
        return Path(f"/proc/{self.init}/root{inside}")

    def write(self, inside: str, content: str | bytes) -> None:
        self.run(f"mkdir -p {Path(inside).parent}")
        self.path(inside).write_bytes(content.encode() if isinstance(content, str) else content)

    def attempt(self, script: str) -> tuple[int, str]:
        command = ["nsenter", f"--target={self.init}", "--all", "--root", "--wd", "sh", "-ec", script]
        environment = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "DEBIAN_FRONTEND": "noninteractive"}
        done = subprocess.run(
            command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=PATIENCE
        )
        return done.returncode, done.stdout + done.stderr

    def run(self, script: str) -> str:
        status, output = self.attempt(script)
        need(status == 0, f"`{script}` exited with {status}: {output}\n{self.journal() if status else ''}")
        return output

    def until(self, script: str) -> None:
        with contextlib.suppress(Failed):
            wait_for(script, lambda: self.attempt(script)[0] == 0, timeout=60, pause=0.3)
        self.run(script)

    def journal(self) -> str:
        return self.attempt("journalctl --no-pager -n 30 -u 'sigsieve*'")[1]


@contextlib.contextmanager
def booted(tree: Path, log: Path) -> Iterator[System]:
    # The two flags leave the host's systemd out of it, so that the host needs none.
    command = ["systemd-nspawn", "--register=no", "--keep-unit", "--private-network", "--boot", f"--directory={tree}"]
    command.append(f"--system-call-filter={MACHINE_CALLS}")
    with open(log, "w") as output:
        nspawn = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)

    def init() -> int | None:
        need(nspawn.poll() is None, f"systemd-nspawn ended: {log.read_text()[-2000:]}")
        with contextlib.suppress(OSError):
            for child in Path(f"/proc/{nspawn.pid}/task/{nspawn.pid}/children").read_text().split():
                if Path(f"/proc/{child}/comm").read_text() == "systemd\n":
                    return int(child)
        return None

    try:
        system = System(wait_for("the container", init))
        system.until("systemctl is-active multi-user.target")
        yield system
    finally:
        # nspawn turns this into an orderly shutdown, and a second one into a kill.
        for _ in range(2):
            nspawn.send_signal(signal.SIGTERM)
            with contextlib.suppress(subprocess.TimeoutExpired):
                nspawn.wait(60)
