#!/usr/bin/env python3
"""`sigsieve update` over real TLS and through a proxy, on archives from real tools, and killed half way.

Needs openssl, tar, zip, 7z, bzip2, xz and zstd. Each SET is a folder of real signatures, which is fetched as a feed.
"""

import argparse
import json
import os
import pty
import select
import socket
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from support.daemon_process import Failed, need
from support.mirror import Files, make_certificate, mirror

MARK = b"FEED-9d2e-MARK"
ARCHIVES = {
    "a.tar.gz": "tar czf",
    "a.tar.bz2": "tar cjf",
    "a.tar.xz": "tar cJf",
    "a.tar.zst": "tar --zstd -cf",
    "pax.tar": "tar --format=pax --pax-option=comment=as-git-writes -cf",
    "a.zip": "zip -qr",
    "a.7z": "7z a -bso0",
}
RELEASED = threading.Event()
TUNNELS: list[str] = []


class Handler(Files):
    def do_GET(self) -> None:
        if self.path == "/downgrade.ndb":
            self.send_response(302)
            self.send_header("Location", "http://127.0.0.1:1/a.ndb")
            self.end_headers()
        elif self.path == "/stall.ndb":
            self.send_response(200)
            self.send_header("Content-Length", "4000000")
            self.end_headers()
            self.wfile.write(b"#" * 1_000_000)
            RELEASED.wait(120)
        else:
            super().do_GET()

    def do_CONNECT(self) -> None:
        """As a proxy it reaches only loopback, whatever host it is asked for."""
        TUNNELS.append(self.path)
        with socket.create_connection(("127.0.0.1", int(self.path.rpartition(":")[2]))) as far:
            self.send_response(200)
            self.end_headers()
            other = {far: self.connection, self.connection: far}
            while data := (ready := select.select(list(other), [], [])[0][0]).recv(65536):
                other[ready].sendall(data)


class Site:
    """A config with one feed, and the commands that use it."""

    def __init__(self, binary: Path, work: Path, authority: Path) -> None:
        self.binary, self.config, self.sample = binary, work / "sigsieve.toml", work / "sample"
        self.environment = {"SSL_CERT_FILE": str(authority), "XDG_CACHE_HOME": str(work / "cache")}
        self.command = [binary, "update", "-c", self.config]
        self.sample.write_bytes(MARK)

    def point_at(self, url: str) -> None:
        self.config.write_text(f'[[feed]]\nname = "feed"\nurl = "{url}"\n')

    def expect(self, url: str, said: str, **environment: str) -> None:
        self.point_at(url)
        done = subprocess.run(self.command, env=self.environment | environment, capture_output=True, text=True)
        need(said in done.stdout + done.stderr, f"{url}: no `{said}` in {done.stdout}{done.stderr}")

    def finds(self) -> list[str]:
        command = [self.binary, "scan", "-c", self.config, "--json", self.sample]
        record = json.loads(subprocess.run(command, env=self.environment, capture_output=True).stdout)
        return [detection["name"] for detection in record["detections"]]


def check_transport(site: Site, served: Path, port: int) -> None:
    (served / "a.ndb").write_text(f"Plain:0:*:{MARK.hex()}\n")
    url = f"https://localhost:{port}/a.ndb"
    site.expect(url, "UnknownIssuer", SSL_CERT_FILE=str(served.parent / "server.crt"))
    site.expect(url.replace("localhost", "127.0.0.1"), "not valid for name")
    site.expect(url.replace("a.ndb", "downgrade.ndb"), "not encrypted")
    with mirror(served, handler=Handler) as proxy:
        site.expect(url, "updated, 1 signature", https_proxy=f"http://127.0.0.1:{proxy}")
    need(TUNNELS == [f"localhost:{port}"] and site.finds() == ["Plain"], f"the proxy saw {TUNNELS}")
    # The server goes by the time alone, so only a conditional request misses this change.
    (served / "a.ndb").write_text("not a signature")
    os.utime(served / "a.ndb", (0, 0))
    site.expect(url, "up to date")
    print("HTTPS: checks the authority and the name, goes through a proxy, and asks only for what is new")


def check_interruption(site: Site, port: int) -> None:
    site.point_at(f"https://localhost:{port}/stall.ndb")
    screen, terminal = pty.openpty()
    with subprocess.Popen(site.command, env=site.environment | {"TERM": "xterm"}, stderr=terminal) as update:
        try:
            shown = b""
            while b"of 3.81 MiB" not in shown:
                need(select.select([screen], [], [], 60)[0] and len(shown) < 1 << 16, f"no progress: {shown[-200:]}")
                shown += os.read(screen, 4096)
            site.expect(f"https://localhost:{port}/stall.ndb", "another update is at work")
        finally:
            update.kill()
            RELEASED.set()
    need(site.finds() == ["Plain"], "the old copy did not outlive the kill")
    print("an update shows its progress, keeps a second one out, and can be killed")


def check_archives(site: Site, served: Path, port: int) -> None:
    (served / "set/rules").mkdir(parents=True)
    (served / "set/README.md").write_text("# A set\n")
    for number, (name, tool) in enumerate(ARCHIVES.items()):
        (served / "set/rules/a.ndb").write_text(f"Packed{number}:0:*:{MARK.hex()}\n")
        subprocess.run([*tool.split(), name, "set"], cwd=served, check=True)
        site.expect(f"https://localhost:{port}/{name}", "updated, 1 signature")
        need(site.finds() == [f"Packed{number}"], f"{name} is not in use")
    need(len(os.listdir(site.config.parent / "feeds/.versions")) == 1, "old copies are left behind")
    print(f"{len(ARCHIVES)} kinds of archive unpack and load")


def check_set(site: Site, served: Path, port: int, folder: Path) -> None:
    subprocess.run(["tar", "czf", served / f"{folder.name}.tgz", "-C", folder.parent, folder.name], check=True)
    site.expect(f"https://localhost:{port}/{folder.name}.tgz", "feed: updated")
    print(f"{folder.name}: fetched and compiled")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, required=True)
    parser.add_argument("sets", metavar="SET", type=Path, nargs="*")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        (served := work / "served").mkdir()
        authority, certificate = make_certificate(work)
        site = Site(arguments.binary.resolve(), work, authority)
        try:
            with mirror(served, certificate, Handler) as port:
                check_transport(site, served, port)
                check_interruption(site, port)
                check_archives(site, served, port)
                for signatures in arguments.sets:
                    check_set(site, served, port, signatures.resolve())
        except Failed as failure:
            sys.exit(f"FAILED: {failure}")


if __name__ == "__main__":
    main()
