#!/usr/bin/env python3
"""Boots systemd in a container, upgrades and installs the .deb there, and exercises its units and drop-ins. Then
builds the container image, scans through it, and validates the Kubernetes files.

Needs root, cgroups that are not in hybrid mode, debootstrap, systemd-container, buildah, crun, dpkg-dev, openssl,
and PyPI's kubernetes-validate.
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from support.container import PACKAGES, System, booted
from support.daemon_process import Failed, ask, chunked, need
from support.mirror import make_certificate

ROOT = Path(__file__).resolve().parent.parent
CONFIG, SOCKET = "/etc/sigsieve/sigsieve.toml", "/run/sigsieve/sigsieve.sock"
RESTART = "systemctl daemon-reload; systemctl restart sigsieve"
# In two pieces, since the checkout is scanned too.
SHELL = b"<?php @ev" + b"al($_POST['x']);"
MARK = b"DEPLOYED-52aa-MARK"
NDB = f"Test.Deployed:0:*:{MARK.hex()}\n"
CLAMD_CONF = """LocalSocket /var/run/clamav/clamd.ctl
LocalSocketGroup clamav
LocalSocketMode 666
TCPSocket 3310
TCPAddr 127.0.0.1
User clamav
DatabaseDirectory /var/lib/clamav
LogFile /var/log/clamav/clamav.log
"""


def run(*command: object) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    need(done.returncode == 0, f"{command} exited with {done.returncode}: {done.stdout}{done.stderr}")
    return done.stdout


def upload(system: System, content: bytes, socket: str = SOCKET) -> str:
    return ask(system.path(socket), "INSTREAM", chunked(content))


def drop_in(system: System, unit: str, name: str) -> None:
    system.run(f"install -D -m 644 -t /etc/systemd/system/{unit}.d /usr/share/sigsieve/{name}.conf")


def fire(system: System, timer: str) -> None:
    """Has the timer itself start its service now."""
    soon = "[Timer]\nOnActiveSec=1\nRandomizedDelaySec=0\nAccuracySec=1\n"
    system.write(f"/etc/systemd/system/{timer}.timer.d/soon.conf", soon)
    system.run(f"systemctl daemon-reload; systemctl restart {timer}.timer")


def check_upgrade(system: System) -> None:
    system.run("dpkg -i /root/old.deb; mkdir -p /srv/uploads")
    config = f'watch = ["/srv/uploads"]\n{system.path(CONFIG).read_text()}'
    system.write(CONFIG, config)
    drop_in(system, "sigsieve.service", "quarantine")
    system.run(RESTART)
    system.write("/srv/uploads/before.php", SHELL)
    system.until("test ! -e /srv/uploads/before.php")
    replies, upgraded = [], threading.Event()

    def keep_asking() -> None:
        while not upgraded.wait(0.05):
            try:
                replies.append(upload(system, SHELL))
            except OSError as error:
                replies.append(str(error))

    client = threading.Thread(target=keep_asking)
    client.start()
    try:
        system.run("dpkg --force-confold -i /root/new.deb")
    finally:
        upgraded.set()
        client.join()
    need(replies and all(reply.endswith("FOUND") for reply in replies), f"a client failed: {set(replies)}")
    need(system.path(CONFIG).read_text() == config, "the upgrade changed the config")
    system.run("cmp /usr/bin/sigsieve /proc/$(systemctl show -P MainPID sigsieve)/exe")
    system.run("systemctl is-enabled sigsieve-update.timer; systemctl is-active sigsieve-update.timer")
    quarantine = "--quarantine /var/lib/sigsieve/quarantine"
    entry = json.loads(system.run(f"sigsieve quarantine list --json {quarantine}"))
    system.run(f"sigsieve quarantine restore {entry['id']} {quarantine}")
    need(system.path("/srv/uploads/before.php").read_bytes() == SHELL, "the old quarantine did not restore")
    system.write("/srv/uploads/after.php", SHELL)
    system.until("test ! -e /srv/uploads/after.php")
    print(f"upgrade: all {len(replies)} uploads during it were answered; the config and the quarantine carry over")


def check_install(system: System) -> None:
    system.run("dpkg --purge sigsieve; rm -r /etc/systemd/system/sigsieve.service.d /srv/uploads")
    system.run(f"test ! -e {SOCKET}; test ! -e /var/cache/sigsieve; test -d /var/lib/sigsieve/quarantine")
    need(not system.run("find /etc/systemd -name 'sigsieve*'"), "the purge left links to units")
    system.run("dpkg -i /root/new.deb; systemctl is-active sigsieve; systemctl reload sigsieve")
    status = json.loads(system.run("sigsieve status --json"))
    need(all(status["workers"]["confinement"].values()), f"the unit weakens the workers: {status['workers']}")
    system.run("journalctl -u sigsieve EVENT=ready | grep -q ready; systemctl start sigsieve-update")
    need(system.attempt("runuser -u nobody sigsieve status")[0] == 2, "any user can use the socket")
    system.run("systemctl stop sigsieve.service")
    need(upload(system, SHELL).endswith("FOUND"), "the socket did not start the service")
    system.run("systemctl kill --signal=KILL sigsieve.service")
    system.until("test $(systemctl show -P NRestarts sigsieve) = 1 && systemctl is-active sigsieve")
    print("install: the service starts with confined workers, reloads, is started by its socket, and is restarted")


def check_timers(system: System, work: Path) -> None:
    authority, certificate = make_certificate(work)
    system.write("/etc/hosts", "127.0.0.1 localhost\n")
    system.write("/usr/local/share/ca-certificates/test.crt", authority.read_bytes())
    system.write("/srv/mirror/server.pem", certificate.read_bytes())
    system.write("/srv/mirror/feed.ndb", NDB)
    server = "openssl s_server -quiet -WWW -accept 127.0.0.1:8443 -cert server.pem"
    system.run(f"update-ca-certificates; systemd-run --working-directory=/srv/mirror {server}")
    system.write(CONFIG, f'{system.path(CONFIG).read_text()}[[feed]]\nurl = "https://localhost:8443/feed.ndb"\n')
    system.run("systemctl reload sigsieve")
    fire(system, "sigsieve-update")
    system.until("sigsieve status")
    need("Test.Deployed" in upload(system, MARK), "the daemon lacks the feed")
    system.write("/srv/mirror/feed.ndb", NDB.replace("Deployed", "Second"))
    system.run('sigsieve update; test -z "$(find /var/lib/sigsieve-feeds ! -user sigsieve)"')
    system.write("/home/marked", MARK)
    need("Test.Second FOUND" in system.attempt("runuser -u nobody sigsieve scan /home")[1], "a user lacks the feed")
    system.write("/etc/default/sigsieve-scan", "SCAN_PATHS=/home\n")
    system.write("/etc/sigsieve/private.ndb", NDB.replace(MARK.hex(), MARK[::-1].hex()))
    system.write(CONFIG, f'signatures = ["builtin:", "private.ndb"]\n{system.path(CONFIG).read_text()}')
    system.run("chmod 600 /home/marked /etc/sigsieve/private.ndb")
    unprivileged = system.attempt("runuser -u nobody sigsieve scan /etc/hosts")
    need(unprivileged[0] == 0 and "private.ndb is not used" in unprivileged[1], f"a user's scan gave {unprivileged}")
    fire(system, "sigsieve-scan")
    system.until("systemctl is-failed sigsieve-scan")
    report = system.run("journalctl -u sigsieve-scan")
    need("/home/marked: Test.Second FOUND" in report and "warning" not in report, report)
    print("timers: a feed comes over HTTPS, and reaches the daemon, the nightly scan and a user's scan")


def check_migration(system: System) -> None:
    """The steps of docs/from-clamav.md."""
    system.run("adduser --system --group --no-create-home clamav")
    system.write("/etc/clamav/clamd.conf", CLAMD_CONF)
    system.write("/var/lib/clamav/local.ndb", NDB)
    system.run(f"sigsieve import-clamd /etc/clamav/clamd.conf >{CONFIG}; sigsieve daemon --check-config")
    drop_in(system, "sigsieve.socket", "clamd-socket")
    system.run("systemctl daemon-reload; systemctl stop sigsieve.socket; systemctl start sigsieve")
    system.run("runuser -u clamav sigsieve status; sigsieve status --tcp 3310; systemctl reload sigsieve")
    need("FOUND" in ask(system.path("/run/clamav/clamd.ctl"), "CONTSCAN /home"), "a private file was not scanned")
    system.run("ln -s /usr/bin/sigsieve /usr/local/bin/clamscan")
    scanned = system.attempt("clamscan --no-summary /home")
    need(scanned == (1, "/home/marked: Test.Deployed.UNOFFICIAL FOUND\n"), f"clamscan gave {scanned}")
    system.write(
        "/etc/systemd/system/sigsieve.service.d/own.conf", "[Service]\nAmbientCapabilities=\nCapabilityBoundingSet="
    )
    system.run(RESTART)
    need("Permission denied" in ask(system.path(SOCKET), "SCAN /home/marked"), "the capability is still there")
    system.run("rm /etc/systemd/system/sigsieve.service.d/own.conf")
    print("migration: an imported config serves clamd's socket and port to clamd's user, and clamscan works")


def check_guard(system: System) -> None:
    system.run("mkdir /srv/guarded; mount -t tmpfs tmpfs /srv/guarded")
    system.write("/srv/guarded/marked", MARK)
    system.write("/srv/guarded/clean", "nothing")
    system.write(CONFIG, f'guard = ["/srv/guarded"]\n{system.path(CONFIG).read_text()}')
    drop_in(system, "sigsieve.service", "guard")
    system.run(f"{RESTART}; cat /srv/guarded/clean")
    need("not permitted" in system.attempt("cat /srv/guarded/marked")[1], "the guard let an infected file open")
    print("guard: with its drop-in, an infected file cannot be opened")


def check_image(binary: Path, base: Path, work: Path) -> None:
    """The Containerfile's own last stage, on a local base, with `binary` in place of its build stage."""
    buildah = ["buildah", "--root", work / "storage", "--runroot", work / "run", "--storage-driver=vfs"]
    stage = work / "stage"
    run("install", "-D", "-s", binary, stage / "source/target/release/sigsieve")
    run("install", "-D", "-m644", "-t", stage / "etc/ssl/certs", base / "etc/ssl/certs/ca-certificates.crt")
    empty = run(*buildah, "from", "scratch").strip()
    for library in re.findall(r"/\S+", run("ldd", binary)):
        run(*buildah, "copy", empty, Path(library).resolve(), library)
    run(*buildah, "commit", empty, "localhost/base")
    options = ["--pull-never", "--build-arg=BASE=localhost/base", f"--build-context=build={stage}"]
    run(*buildah, "build", *options, "-f", ROOT / "packaging/Containerfile", "-t", "localhost/sigsieve", stage)
    settings = json.loads(run(*buildah, "inspect", "--type=image", "localhost/sigsieve"))["OCIv1"]["config"]
    print(f"image: built, for user {settings['User']}")
    container = run(*buildah, "from", "--pull-never", "localhost/sigsieve").strip()
    (data := work / "data").mkdir()
    for name, mode in (("shell.php", 0o644), ("private", 0o600)):
        (data / name).write_bytes(SHELL)
        (data / name).chmod(mode)
    config = re.search(r"sigsieve.toml: \|\n(.*?)^---", (ROOT / "packaging/kubernetes.yaml").read_text(), re.S | re.M)
    (data / "pod.toml").write_text(config[1])
    inside = [*buildah, "run", "--network=none", f"--volume={data}:/data:ro", container, *settings["Entrypoint"]]
    done = subprocess.run(
        [*inside, "scan", "--json", "/data/shell.php", "/data/private"], capture_output=True, text=True
    )
    verdicts = {record["path"]: record["verdict"] for record in map(json.loads, done.stdout.splitlines())}
    need(verdicts == {"/data/shell.php": "infected", "/data/private": "error"}, f"{verdicts} {done.stderr}")
    run(*inside, "daemon", "-c", "/data/pod.toml", "--check-config")
    print("image: scans as that user, who cannot read root's files")


def check_kubernetes() -> None:
    report = run("kubernetes-validate", "--strict", ROOT / "packaging/kubernetes.yaml")
    need(report.count(" passed ") == 3, report)
    print("kubernetes: all 3 resources fit their schemas")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, required=True)
    parser.add_argument("--old-package", type=Path, required=True, help="the .deb to upgrade from")
    parser.add_argument("--tree", type=Path, required=True, help="a Debian tree to copy; made here if it is missing")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="sigsieve-deployment-") as folder:
        work, binary = Path(folder), arguments.binary.resolve()
        try:
            if not arguments.tree.exists():
                run("debootstrap", "--variant=minbase", f"--include={PACKAGES}", "bookworm", arguments.tree)
            run("cp", "-a", arguments.tree, work / "tree")
            shutil.copy(run(ROOT / "packaging/build-deb", binary, work).strip(), work / "tree/root/new.deb")
            shutil.copy(arguments.old_package, work / "tree/root/old.deb")
            with booted(work / "tree", work / "console") as system:
                check_upgrade(system)
                check_install(system)
                check_timers(system, work)
                check_migration(system)
                check_guard(system)
            check_kubernetes()
            check_image(binary, arguments.tree, work)
        except Failed as failure:
            sys.exit(f"FAILED: {failure}")


if __name__ == "__main__":
    main()
