#!/usr/bin/env python3
"""Builds the .deb, unpacks it in a scratch folder, and checks its files, its units and its daemon.

Nothing is installed. Needs dpkg-dev, systemd, man, strace and haproxy.
"""
import argparse
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from support.daemon_process import Failed, ask, chunked, need, wait_for

ROOT = Path(__file__).resolve().parent.parent
UNITS = "usr/lib/systemd/system"
MOST_EXPOSURE = 3.0
# A refusal of these has a fallback. An older strace knows cachestat only by its number.
OPTIONAL_CALLS = {"cachestat", "syscall_0x1c3"}
CONFFILES = {"/etc/sigsieve/sigsieve.toml", "/etc/default/sigsieve-scan"}
FILES = [
    "usr/bin/sigsieve", "usr/lib/sysusers.d/sigsieve.conf", "usr/share/sigsieve/quarantine.conf",
    "usr/share/sigsieve/guard.conf",
    "usr/share/bash-completion/completions/sigsieve", "usr/share/zsh/vendor-completions/_sigsieve",
    "usr/share/fish/vendor_completions.d/sigsieve.fish", "usr/share/doc/sigsieve/copyright",
    *(f"usr/share/man/man1/sigsieve{page}.1.gz" for page in ("", "-scan", "-daemon", "-check", "-find", "-quarantine")),
    *(f"{UNITS}/sigsieve{unit}" for unit in (".service", ".socket", "-scan.service", "-scan.timer")),
    f"{UNITS}/sigsieve-update.service", f"{UNITS}/sigsieve-update.timer", "usr/share/sigsieve/clamd-socket.conf",
    *(path.lstrip("/") for path in CONFFILES),
]
# In two pieces, since the checkout is scanned too.
SAMPLE = b"@ev" + b"al($_POST["


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)
    need(done.returncode == 0, f"{command} exited with {done.returncode}: {done.stdout}")
    return done.stdout


def check_files(package, tree):
    run("dpkg-deb", "--raw-extract", package, tree)
    for name in FILES:
        need((tree / name).is_file() and (tree / name).stat().st_size, f"the package lacks {name}")
    need(set((tree / "DEBIAN/conffiles").read_text().split()) == CONFFILES, "settings are not marked as such")
    need("libc6" in run("dpkg-deb", "--field", package, "Depends"), "the dependency on libc is missing")
    for script in ("postinst", "prerm", "postrm"):
        run("sh", "-n", tree / "DEBIAN" / script)
    need("--watch" in run("man", "--local-file", tree / "usr/share/man/man1/sigsieve-daemon.1.gz"), "the manual is empty")
    complete = "source $0; COMP_WORDS=(sigsieve qua) COMP_CWORD=1; _sigsieve sigsieve qua sigsieve; echo $COMPREPLY"
    need(run("bash", "-c", complete, tree / "usr/share/bash-completion/completions/sigsieve") == "quarantine\n",
         "bash does not complete a command")
    run("systemd-sysusers", "--dry-run", f"--root={tree}")
    print(f"{package.name}: {package.stat().st_size / 1e6:.1f} MB, with all {len(FILES)} files")


def check_units(tree, folder, drop_in):
    """The units are copied so that they can name the unpacked binary."""
    shutil.copytree(tree / UNITS, folder)
    if drop_in:
        (folder / "sigsieve.service.d").mkdir()
        shutil.copy(tree / f"usr/share/sigsieve/{drop_in}.conf", folder / "sigsieve.service.d")
    for unit in filter(Path.is_file, folder.rglob("*")):
        unit.write_text(unit.read_text().replace("/usr/bin/sigsieve", str(tree / "usr/bin/sigsieve")))
    environment = {**os.environ, "MANPATH": str(tree / "usr/share/man")}
    complaints = run("systemd-analyze", "verify", *filter(Path.is_file, folder.iterdir()), env=environment)
    need(not complaints, complaints)
    for unit in ["sigsieve.service"] if drop_in else ["sigsieve.service", "sigsieve-scan.service", "sigsieve-update.service"]:
        report = run("systemd-analyze", "security", "--offline=true", folder / unit)
        exposure = float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1])
        print(f"{unit}{f' with {drop_in}' if drop_in else ''}: verified, exposure {exposure} (at most {MOST_EXPOSURE})")
        need(exposure <= MOST_EXPOSURE, report)


def system_calls(group):
    if not group.startswith("@"):
        return {group}
    names = re.findall(r"^\s+([@\w-]+)$", run("systemd-analyze", "syscall-filter", group), re.M)
    return {call for name in names for call in system_calls(name)}


def check_filter(unit, trace):
    allowed = set()
    for negated, groups in re.findall(r"^SystemCallFilter=(~?)(.+)$", unit.read_text(), re.M):
        calls = {call for group in groups.split() for call in system_calls(group)}
        allowed = allowed - calls if negated else allowed | calls
    made = set(re.findall(r"^\d+ +(\w+)\(", trace.read_text(), re.M)) - OPTIONAL_CALLS
    need("inotify_add_watch" in made, "the trace is empty")
    need(made <= allowed, f"the unit's filter would refuse {sorted(made - allowed)}")
    print(f"all {len(made)} kinds of system call pass the unit's filter")


def check_daemon(tree, work):
    """Does what systemd would: passes the socket, waits for messages, reloads and stops."""
    binary, address, watched, trace = tree / "usr/bin/sigsieve", work / "socket", work / "watched", work / "trace"
    watched.mkdir()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as messages:
        messages.bind(str(work / "notify"))
        messages.settimeout(60)

        def expect(message):
            while message not in messages.recv(4096).decode().split():
                pass

        settings = {"NOTIFY_SOCKET": work / "notify", "WATCHDOG_USEC": 3_000_000, "CACHE_DIRECTORY": work / "cache"}
        command = ["systemd-socket-activate", f"--listen={address}", *(f"--setenv={k}={v}" for k, v in settings.items()),
                   "strace", "--daemonize", "--follow-forks", f"--output={trace}",
                   "sh", "-c", 'WATCHDOG_PID=$$ exec "$@"', "sh",
                   binary, "daemon", "-c", tree / "etc/sigsieve/sigsieve.toml", "--socket", address,
                   "--watch", watched, "--quarantine", work / "quarantine", "--cache-dir", work / "cache"]
        with open(work / "log", "w") as log, subprocess.Popen(list(map(str, command)), stderr=log) as daemon:
            try:
                wait_for("the socket", address.exists, timeout=10)
                need(ask(address, "INSTREAM", chunked(SAMPLE)).endswith("FOUND"), "the first client got no verdict")
                expect("READY=1")
                expect("WATCHDOG=1")
                (watched / "sample.php").write_bytes(SAMPLE)
                wait_for("the quarantine", lambda: not any(watched.iterdir()), timeout=30)
                run(binary, "reload", "--socket", address)
                daemon.send_signal(signal.SIGTERM)
                expect("STOPPING=1")
                need(daemon.wait(60) == 0, "the daemon failed as it stopped")
            except (Failed, OSError) as failure:
                raise Failed(f"{failure}\n{(work / 'log').read_text()}") from None
            finally:
                daemon.kill()
    need(address.exists(), "the daemon removed systemd's socket")
    print("the packaged daemon takes systemd's socket, notifies, quarantines, reloads and stops")
    check_filter(tree / UNITS / "sigsieve.service", trace)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, required=True)
    binary = parser.parse_args().binary.resolve()
    with tempfile.TemporaryDirectory(prefix="sigsieve-deb-") as folder:
        work = Path(folder).resolve()
        tree = work / "tree"
        try:
            run(ROOT / "packaging/build-deb", binary, work)
            check_files(next(work.glob("*.deb")), tree)
            check_units(tree, work / "plain", drop_in=None)
            for drop_in in ("quarantine", "guard"):
                check_units(tree, work / f"with-{drop_in}", drop_in)
            check_daemon(tree, work)
            run("haproxy", "-c", "-f", tree / "usr/share/sigsieve/haproxy.cfg")
        except Failed as failure:
            sys.exit(f"FAILED: {failure}")


if __name__ == "__main__":
    main()
