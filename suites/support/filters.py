"""Real mail and web filters, each started against one clamd address. All of them stay on loopback."""

import contextlib
import json
import os
import re
import shutil
import signal
import smtplib
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from .daemon_process import PATIENCE, connect, free_port, need, wait_for

CONFIGS = Path(__file__).resolve().parent.parent / "filters"
Address = Path | int


@dataclass
class Sample:
    attachment: Path
    mail: Path


# Gives what the filter did with a sample.
Judge = Callable[[Sample], str]


def configure(name: str, folder: Path, user: str, address: str, port: int = 0) -> Path:
    folder.mkdir()
    shutil.chown(folder, user)
    text = (CONFIGS / name).read_text().replace("@DIR@", str(folder)).replace("@PORT@", str(port))
    # amavis refuses a config in a folder that it can write to.
    config = folder.with_suffix(".conf")
    config.write_text(text.replace("@ADDRESS@", address))
    return config


def output_of(*command: object, given: bytes = b"") -> str:
    done = subprocess.run(list(map(str, command)), input=given, capture_output=True, timeout=PATIENCE)
    return (done.stdout + done.stderr).decode(errors="replace")


def is_listening(address: Address) -> bool:
    """Asks the kernel, since a client that connects and leaves can make amavis or a milter lose the next one."""
    if isinstance(address, int):
        return f":{address:04X} 00000000:0000 0A " in Path("/proc/net/tcp").read_text()
    sockets = Path("/proc/net/unix").read_text(errors="replace").splitlines()
    return any(line.endswith(f" {address}") and " 00010000 " in line for line in sockets)


@contextlib.contextmanager
def serving(folder: Path, listener: Address, *command: object) -> Iterator[None]:
    """Runs a server, with its children in a process group of their own, until the block ends."""
    with open(folder / "output", "w") as log:
        server = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, start_new_session=True)

    def listens() -> bool:
        need(server.poll() is None, f"{command[0]} ended: {(folder / 'output').read_text()[-2000:]}")
        return is_listening(listener)

    try:
        wait_for(f"{command[0]} to start", listens)
        yield
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def host_and_port(address: Address, separator: str = ":") -> str:
    return f"127.0.0.1{separator}{address}" if isinstance(address, int) else str(address)


@contextlib.contextmanager
def exim(folder: Path, address: Address) -> Iterator[Judge]:
    config = configure("exim.conf", folder, "Debian-exim", host_and_port(address, " "))
    envelope = b"HELO x\r\nMAIL FROM:<a@example.test>\r\nRCPT TO:<b@example.test>\r\nDATA\r\n"

    def judge(sample: Sample) -> str:
        said = output_of("exim4", "-C", config, "-bs", given=envelope + sample.mail.read_bytes() + b".\r\nQUIT\r\n")
        return re.sub(r"id=\S+|\s+", " ", said.partition("by itself")[2].partition("221 ")[0]).strip()

    yield judge


@contextlib.contextmanager
def rspamd(folder: Path, address: Address) -> Iterator[Judge]:
    config = configure("rspamd.conf", folder, "_rspamd", host_and_port(address), free_port())
    (folder / "tld").write_text("// ===BEGIN ICANN DOMAINS===\ncom\ntest\n")

    def judge(sample: Sample) -> str:
        reply = json.loads(output_of("rspamc", "-h", folder / "socket", "-t", PATIENCE, "--json", sample.mail))
        need("attempt to" not in (log := (folder / "output").read_text()) and "bad argument" not in log, log[-900:])
        symbols = sorted((name, symbol.get("options")) for name, symbol in reply["symbols"].items())
        return f"{reply['action']} {symbols}"

    with serving(folder, folder / "socket", "rspamd", "-f", "-u", "_rspamd", "-g", "_rspamd", "-c", config):
        yield judge


@contextlib.contextmanager
def amavis(folder: Path, address: Address) -> Iterator[Judge]:
    config = configure("amavis.conf", folder, "amavis", host_and_port(address))

    def judge(sample: Sample) -> str:
        with contextlib.closing(smtplib.SMTP(local_hostname="localhost")) as client:
            client.sock = connect(folder / "socket")
            client.getreply()
            client.ehlo()
            client.mail("a@example.test")
            client.rcpt("b@example.test")
            code, text = client.data(sample.mail.read_bytes())
            client.quit()
        # Only the log tells a mail that passed as clean from one that passed unchecked.
        logged = re.findall(r"(?:Passed|Blocked) [A-Z-]+", (folder / "amavis.log").read_text())[-1:]
        return f"{code} {logged} {text.decode().partition('INFECTED')[2]}"

    with serving(folder, folder / "socket", "amavisd", "-c", config, "foreground"):
        yield judge


@contextlib.contextmanager
def milter(folder: Path, address: Address) -> Iterator[Judge]:
    scheme = "tcp" if isinstance(address, int) else "unix"
    config = configure("clamav-milter.conf", folder, "clamav", f"{scheme}:{host_and_port(address)}")

    def judge(sample: Sample) -> str:
        variables = ("-D", f"socket={folder / 'socket'}", "-D", f"mail={sample.mail}")
        return " ".join(output_of("miltertest", *variables, "-s", CONFIGS / "milter.lua").split())

    with serving(folder, folder / "socket", "clamav-milter", "-c", config):
        yield judge


@contextlib.contextmanager
def icap(folder: Path, address: Address) -> Iterator[Judge]:
    over_tcp = f"clamd_mod.ClamdHost 127.0.0.1\nclamd_mod.ClamdPort {address}"
    port, setting = free_port(), over_tcp if isinstance(address, int) else f"clamd_mod.ClamdSocket {address}"
    config = configure("c-icap.conf", folder, "c-icap", setting, port)

    def judge(sample: Sample) -> str:
        said = output_of("c-icap-client", "-i", "127.0.0.1", "-p", port, "-s", "avscan", "-f", sample.attachment, "-v")
        return " ".join(re.findall(r"ICAP/1.0 \d+|Threat=[^;]+", said))

    with serving(folder, port, "c-icap", "-N", "-D", "-f", config):
        yield judge


FILTERS = {"Exim": exim, "rspamd": rspamd, "amavis": amavis, "clamav-milter": milter, "c-icap": icap}
PROGRAMS = ["exim4", "rspamd", "amavisd", "clamav-milter", "miltertest", "c-icap", "c-icap-client"]
