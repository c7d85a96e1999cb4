#!/usr/bin/env python3
"""With an imported clamd.conf, real filters treat mail as they do with the real clamd, and freshclam updates it.

Needs root, 7z, and Debian's clamav-daemon, clamav-freshclam, clamav-milter, miltertest, exim4-daemon-heavy, rspamd,
amavisd-new, c-icap and libc-icap-mod-virus-scan.
"""

import argparse
import contextlib
import email.message
import email.policy
import functools
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from support.clamd_process import clamd
from support.daemon_process import Daemon, Failed, chunked, free_port, need
from support.filters import FILTERS, PROGRAMS, Address, Sample, rspamd
from support.mirror import mirror

# In two pieces, since the checkout is scanned too.
EICAR = rb"X5O!P%@AP[4\PZX54(P^)7CC)7}$EICAR-STANDARD-" + b"ANTIVIRUS-TEST-FILE!$H+H*"
NAME = "Test.Eicar"
UNEXAMINED = {"encrypted.zip", "cut.zip", "unsupported.wim"}
# The setting that docs/from-clamav.md gives for rspamd.
FOR_RSPAMD = '{ encrypted = "found", limit = "found", unsupported = "ok", damaged = "ok", undecided = "ok" }'


def write_samples(folder: Path) -> dict[str, Sample]:
    folder.mkdir()
    (folder / "clean.txt").write_text("Nothing to see here.\n" * 9)
    (folder / "eicar.com").write_bytes(EICAR)
    (folder / "noise").write_bytes(random.Random(15).randbytes(8000))
    for arguments in (["-pk7Qz", "encrypted.zip"], ["cut.zip"], ["unsupported.wim"]):
        subprocess.run(["7z", "a", *arguments, "noise"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    os.truncate(folder / "cut.zip", 4000)
    samples = {}
    for name in ("clean.txt", "eicar.com", *sorted(UNEXAMINED)):
        mail = email.message.EmailMessage(email.policy.SMTP)
        mail["From"], mail["To"], mail["Subject"] = "a@example.test", "b@example.test", name
        mail["Date"], mail["Message-ID"] = "Mon, 05 Jan 2026 10:00:00 +0000", f"<{name}@example.test>"
        mail.set_content("See the attachment.\n")
        mail.add_attachment((folder / name).read_bytes(), "application", "octet-stream", filename=name)
        (folder / f"{name}.eml").write_bytes(mail.as_bytes())
        samples[name] = Sample(folder / name, folder / f"{name}.eml")
    return samples


@contextlib.contextmanager
def imported(binary: Path, folder: Path, conf: Path) -> Iterator[Daemon]:
    """A daemon under the imported config. Only the path of its Unix socket is overridden."""
    config = subprocess.run([binary, "import-clamd", conf], capture_output=True, text=True, check=True).stdout
    with Daemon(binary, folder, config=config) as daemon:
        yield daemon


def treatment(name: str, folder: Path, address: Address, samples: dict[str, Sample]) -> dict[str, str]:
    with FILTERS[name](folder, address) as judge:
        return {sample_name: judge(sample) for sample_name, sample in samples.items()}


def compare(binary: Path, work: Path, samples: dict[str, Sample], settings: str) -> None:
    work.mkdir()
    their_port, our_port = free_port(), free_port()
    conf = f"TCPSocket {their_port}\nTCPAddr 127.0.0.1\n{settings}"
    with clamd(work / "clamd", [work.parent / "eicar.ndb"], conf) as their_socket:
        ours = (work / "clamd/clamd.conf").read_text().replace(f"TCPSocket {their_port}", f"TCPSocket {our_port}")
        (work / "clamd.conf").write_text(ours)
        with imported(binary, work / "ours", work / "clamd.conf") as daemon, ThreadPoolExecutor(4) as pool:
            addresses = [their_socket, daemon.socket, their_port, our_port]
            for name in FILTERS:
                folders = [work / f"{name}-{number}" for number in range(4)]
                results = list(pool.map(functools.partial(treatment, name, samples=samples), folders, addresses))
                for socket, expected, got in (("Unix", *results[:2]), ("TCP", *results[2:])):
                    flagged = {sample for sample, did in expected.items() if did != expected["clean.txt"]}
                    wanted = {"eicar.com", "encrypted.zip"} if settings else {"eicar.com"}
                    need(flagged == wanted and NAME in expected["eicar.com"], f"{name} with clamd: {expected}")
                    need(got == expected, f"{name} over {socket}:\n  sigsieve: {got}\n  clamd:    {expected}")
                print(f"{name}: {len(samples)} samples over Unix and TCP sockets, as with clamd {settings.strip()}")
            status = daemon.status()
            unexamined = len(UNEXAMINED) * len(FILTERS) * 2
            need(status["scans"]["incomplete"] >= unexamined, f"not all that was unexamined is counted: {status}")
            need(len(daemon.logged("incomplete")) >= unexamined, "not all that was unexamined is logged")
            need(not daemon.logged("command_refused"), f"{daemon.logged('command_refused')}")


def check_rspamd_setting(binary: Path, work: Path, samples: dict[str, Sample]) -> None:
    config = f'[clamd]\nsocket_mode = "0666"\nincomplete = {FOR_RSPAMD}'
    need(FOR_RSPAMD in (Path(__file__).resolve().parent.parent / "docs/from-clamav.md").read_text(), "the docs differ")
    with Daemon(binary, work / "strict", "-s", work / "eicar.ndb", config=config) as daemon:
        with rspamd(work / "strict/rspamd", daemon.socket) as judge:
            results = {name: judge(sample) for name, sample in samples.items()}
    viruses = [name for name, result in results.items() if "'CLAM_VIRUS'" in result]
    need(viruses == ["eicar.com"] and "CLAM_VIRUS_ENCRYPTED" in results["encrypted.zip"], f"{results}")
    print("rspamd: the documented setting marks the encrypted zip as such, and only EICAR as a virus")


def check_freshclam(binary: Path, work: Path) -> None:
    """The daemon starts before freshclam's first run, and is then told of each update by NotifyClamd alone."""
    served, databases = work / "mirror", work / "databases"
    served.mkdir()
    databases.mkdir()
    shutil.chown(databases, "clamav")
    config = '[reload]\nautomatic = false\n[clamd]\nsocket_mode = "0666"'
    with (
        mirror(served) as port,
        Daemon(binary, work / "fresh", "-s", "builtin:", "-s", databases, config=config) as daemon,
    ):
        need(daemon.status()["status"] == "degraded", "the empty database folder does not show")
        site = f"http://127.0.0.1:{port}"
        (work / "notify.conf").write_text(f"LocalSocket {daemon.socket}\n")
        (work / "freshclam.conf").write_text(
            f"DatabaseDirectory {databases}\nDatabaseOwner clamav\nDNSDatabaseInfo no\nPrivateMirror {site}\n"
            f"DatabaseCustomURL {site}/local.ndb\nNotifyClamd {work / 'notify.conf'}\nMaxAttempts 1\n"
        )
        for version in (1, 2):
            mark = f"FRESHCLAM-MARK-{version}".encode()
            (served / "local.ndb").write_text(f"Test.Fresh{version}:0:*:{mark.hex()}\n")
            os.utime(served / "local.ndb", (2**31 + version, 2**31 + version))
            command = ["freshclam", f"--config-file={work / 'freshclam.conf'}", "--update-db=custom"]
            done = subprocess.run(command, capture_output=True, text=True, env={"PATH": os.environ["PATH"]})
            need(done.returncode == 0 and "successfully notified" in done.stdout, done.stdout + done.stderr)
            daemon.wait_for("the update", lambda mark=mark: daemon.ask("INSTREAM", chunked(mark)).endswith("FOUND"))
        need(daemon.status()["status"] == "ok", f"{daemon.status()}")
    print("freshclam: fills an empty folder and updates it, and the running daemon takes up both")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, required=True)
    binary = parser.parse_args().binary.resolve()
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder).resolve()
        work.chmod(0o755)
        try:
            need(os.geteuid() == 0, "run this as root, since each filter becomes its own user")
            for program in (*PROGRAMS, "freshclam", "7z"):
                need(shutil.which(program), f"{program} is missing")
            (work / "eicar.ndb").write_text(f"{NAME}:0:*:{EICAR.hex()}\n")
            samples = write_samples(work / "samples")
            compare(binary, work / "plain", samples, "")
            compare(binary, work / "alerts", samples, "AlertEncrypted yes\n")
            check_rspamd_setting(binary, work, samples)
            check_freshclam(binary, work)
        except Failed as failure:
            sys.exit(f"FAILED: {failure}")


if __name__ == "__main__":
    main()
