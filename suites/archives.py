#!/usr/bin/env python3
"""RAR, disc and disk images and the rarer archives are opened, also with a password, and hostile ones are stopped.

Needs clamav-testfiles, clamscan, 7z, arj, btrfs-progs, dosfstools, e2fsprogs, erofs-utils, exfatprogs, fdisk,
genisoimage, jlha-utils, lz4, lzip, mtools, ncompress, ntfs-3g, qemu-utils, squashfs-tools, xfsprogs, xorriso and zip,
and PyPI's rars.
"""

import argparse
import hashlib
import io
import json
import random
import re
import struct
import subprocess
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from email.message import EmailMessage
from pathlib import Path

from support.agreement import scan as scan_all
from support.archivers import ARCHIVERS, converted, fat, lockers, pack, partitioned
from support.daemon_process import Daemon, Failed, chunked, need
from support.measured import scan
from support.samples import pe

# The signature is the payload's hash, so it is found only once it has been taken out whole.
PAYLOAD = b"".join(b"line %d of the payload\n" % number for number in range(3000)) + random.Random(1).randbytes(9000)
HARMLESS = {"first.txt": b"Nothing to see here.\n" * 500, "noise.bin": random.Random(2).randbytes(150_000)}
FILES = HARMLESS | {"payload.exe": PAYLOAD}
PASSWORD = "opensesame7"
BOMB_SECONDS, BOMB_MEGABYTES = 10, 256
TEST_FILES = ("clam.arj", "clam.impl.zip")
SELF_EXTRACTING = ("RAR 3", "RAR 5", "ARJ, method 1", "LHA, -lh5-", "SquashFS with xz", "ISO 9660")
CONTAINER_TYPES = {"RAR": "RAR 5", "ARJ": "ARJ, method 1", "LHA_LZH": "LHA, -lh5-", "ISO9660": "ISO with UDF"}
EXT = "truncate -s ${MB}M out && mkfs.ext4 -d tree out"
UNOPENED = {
    "qcow": converted(fat(), "-O qcow2 -c"),
    "VMDK": converted(fat(), "-O vmdk -o subformat=streamOptimized"),
    "VDI": converted(fat(), "-O vdi"),
    "ext": EXT,
    "ext file": converted(partitioned(EXT, "4096,,"), "-O vpc"),
    "XFS": "truncate -s 300M disk && mkfs.xfs disk && head -c 1M disk >out",
    "btrfs": "truncate -s 128M disk && mkfs.btrfs disk && head -c 1M disk >out",
    "exFAT": "truncate -s 4M out && mkfs.exfat out",
    "EROFS": "mkfs.erofs out tree",
    "cramfs": "mkfs.cramfs tree out",
    "Minix": "truncate -s 1M out && mkfs.minix -3 out",
    "DMG": r"gzip -c tree/first.txt >data && printf 'koly\0\0\0\4\0\0\2\0' >end && truncate -s 512 end && "
    "tail -c +11 data | cat - end >out",
}


def hash_signature(content: bytes, name: str) -> str:
    return f"{hashlib.md5(content).hexdigest()}:{len(content)}:{name}\n"


def mailed_in_a_zip(content: bytes) -> bytes:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("inner", content)
    message = EmailMessage()
    message["From"], message["Subject"] = "a@example.org", "sample"
    message.set_content("See the attachment.")
    message.add_attachment(buffer.getvalue(), maintype="application", subtype="zip", filename="outer.zip")
    return message.as_bytes()


class Suite:
    def __init__(self, binary: Path, work: Path) -> None:
        self.binary, self.work, self.count = binary, work, 0
        self.signatures = self.write(hash_signature(PAYLOAD, "Payload").encode(), ".hdb")
        self.command = [binary, "scan", "--no-cache", "--all-matches", "-s", self.signatures]

    def path(self, ending: str = "") -> Path:
        self.count += 1
        return self.work / f"{self.count}{ending}"

    def write(self, content: bytes, ending: str = "") -> Path:
        (path := self.path(ending)).write_bytes(content)
        return path

    def expect(self, title: str, path: Path, verdict: str, *flags: object, reason: str = "") -> None:
        """From a file and from a pipe. A payload is found once, and with nothing left unexamined."""
        for piped in (False, True):
            record = scan([*self.command, *flags], path, piped).record
            reasons = json.dumps(record["reasons"])
            need(record["verdict"] == verdict and reason in reasons, f"{title}: {record}")
            need(verdict != "infected" or (len(record["detections"]), reasons) == (1, "[]"), f"{title}: {record}")
            need(PASSWORD not in json.dumps(record), f"{title}: the password shows")


def formats(suite: Suite) -> dict[str, Path]:
    made = {title: pack(archiver, FILES, suite.path()) for title, archiver in ARCHIVERS.items()}
    with Daemon(suite.binary, suite.work / "daemon", "-s", suite.signatures) as daemon:
        for title, path in made.items():
            content = path.read_bytes()
            suite.expect(title, path, "infected")
            suite.expect(f"{title}, in a zip in a mail", suite.write(mailed_in_a_zip(content)), "infected")
            need("FOUND" in daemon.ask("INSTREAM", chunked(content)), f"{title}: not found on the socket")
    for title in SELF_EXTRACTING:
        suite.expect(f"{title}, behind a program", suite.write(pe(b"\xc3") + made[title].read_bytes()), "infected")

    cut = {}
    for title, path in made.items():
        content = path.read_bytes()
        end = content.find(HARMLESS["noise.bin"][20_000:20_016])
        cut[str(suite.write(content[: end if end > 0 else len(content) // 2]))] = title
    for path, record in scan_all([*suite.command, "--json"], *cut).items():
        need(record["reasons"], f"{cut[path]}, cut short: {record}")
    print(f"{len(made)} formats open from a file, a pipe and the socket, and in a zip in a mail; cut ones are reported")
    return made


def unopened(suite: Suite) -> None:
    for name, archiver in UNOPENED.items():
        suite.expect(name, pack(archiver, HARMLESS, suite.path()), "incomplete", reason=name)
    import rars

    builder, folder = rars.RarBuilder(format="rar50", volume_size=60_000), suite.path()
    builder.add_bytes(HARMLESS["noise.bin"], "noise.bin")
    folder.mkdir()
    builder.write_volumes(folder / "split.part1.rar")
    need(len(volumes := sorted(folder.iterdir())) == 3, volumes)
    for volume in volumes:
        suite.expect(volume.name, volume, "incomplete", reason="volumes are missing")
    print(f"{len(UNOPENED)} other images and file systems, and each volume of a split RAR, are incomplete")


def passwords(suite: Suite) -> None:
    listed = suite.write(f"\ufeffinfected\r\n{PASSWORD}\r\n".encode())
    database = suite.write(
        f"Wrong;Engine:81-255;0;wrong\nRight;Engine:81-255;1;{PASSWORD.encode().hex()}\n".encode(), ".pwdb"
    )
    wrong, config = suite.write(b"wrong\n"), f'password_file = "{listed}"\n'
    locked = {title: pack(locker, FILES, suite.path()) for title, locker in lockers(PASSWORD).items()}
    with Daemon(suite.binary, suite.work / "locked", "-s", suite.signatures, config=config) as daemon:
        for title, path in locked.items():
            suite.expect(title, path, "infected", "--password-file", listed)
            suite.expect(f"{title}, wrong password", path, "incomplete", "--password-file", wrong, reason="encrypted")
            need("FOUND" in daemon.ask("INSTREAM", chunked(path.read_bytes())), f"{title}: not found by the daemon")
        shown = daemon.ask("STATUS")
    need(PASSWORD not in shown + json.dumps(daemon.events), "the daemon shows the password")
    records = scan_all([*suite.command, "--json", "-s", database], *locked.values())
    need([each["verdict"] for each in records.values()] == ["infected"] * len(locked), records)

    broken = suite.write(f"Broken;Engine:81-255;7;{PASSWORD}\n".encode(), ".pwdb")
    done = subprocess.run([suite.binary, "check", broken], capture_output=True, text=True)
    said = done.stdout + done.stderr
    need(done.returncode and f"{broken}:1" in said and PASSWORD not in said, said)

    many = suite.write(b"".join(b"guess%d\n" % number for number in range(50_000)))
    for title in ("zip, AES-256", "7z", "7z with hidden names", "RAR 2", "RAR 3", "RAR 5"):
        flags = ("--password-file", many, "--max-key-rounds", "1000000")
        suite.expect(f"{title}, many passwords", locked[title], "incomplete", *flags, reason="max_key_rounds")
    print(f"{len(locked)} kinds of encryption open with a password file, the config key and a .pwdb, within a budget")


def clamav(suite: Suite, made: dict[str, Path], folder: Path) -> None:
    clam = suite.write(hash_signature((folder / "clam.exe").read_bytes(), "Clam").encode(), ".hdb")
    for name in TEST_FILES:
        suite.expect(name, folder / name, "infected", "-s", clam)
    rows = "".join(
        f"Named.{kind}:CL_TYPE_{kind}:*:^payload\\.exe$:*:{len(PAYLOAD)}:0:*:*:*\n" for kind in CONTAINER_TYPES
    )
    text = b"line 2999 of the payload".hex()
    logical = "".join(
        f"In.{kind};Engine:81-255,Container:CL_TYPE_{kind},Target:0;0;{text}\n" for kind in CONTAINER_TYPES
    )
    sources = [suite.write(rows.encode(), ".cdb"), suite.write(logical.encode(), ".ldb")]
    command = [suite.binary, "scan", "--no-cache", "--all-matches", "--json", *(f"-s{path}" for path in sources)]
    for kind, title in CONTAINER_TYPES.items():
        (record,) = scan_all(command, made[title]).values()
        names = {found["name"] for found in record["detections"]}
        need(names == {f"Named.{kind}", f"In.{kind}"}, f"{title}: {names}")
        peer = ["clamscan", "--allmatch", *(f"--database={path}" for path in sources), made[title]]
        theirs = set(
            re.findall(r": (\S+)\.UNOFFICIAL FOUND", subprocess.run(peer, capture_output=True, text=True).stdout)
        )
        # Debian's ClamAV has no RAR decoder.
        need(theirs <= names and (theirs or kind == "RAR"), f"{title}: clamscan finds {theirs}")
    print(f"{', '.join(TEST_FILES)} are found; signatures that name {', '.join(CONTAINER_TYPES)} match")


def iso(records: list[tuple[int, int, int]], sectors: int) -> bytes:
    """A disc whose root, at sector 18, has a record for each first sector, size and flags."""

    def record(start: int, size: int, flags: int, name: bytes) -> bytes:
        return struct.pack("<BxI4xI11xB6xB", 64, start, size, flags, len(name)) + name.ljust(31, b"\0")

    root = b"".join(record(*each, b"N%d" % number) for number, each in enumerate(records))
    descriptor = b"\1CD001\1".ljust(128, b"\0") + b"\0\x08\x08\0".ljust(28, b"\0") + record(18, len(root), 2, b"\0")
    start = bytes(0x8000) + descriptor.ljust(2048, b"\0") + b"\xffCD001\1".ljust(2048, b"\0")
    return (start + root).ljust(sectors * 2048, b"x")


def number(value: int) -> bytes:
    """As RAR 5 writes it."""
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + number(value >> 7)


def rar5(size: int, dictionary_bits: int, data: bytes, extra: bytes = b"") -> bytes:
    def header(fields: bytes) -> bytes:
        return struct.pack("<I", zlib.crc32(sized := number(len(fields)) + fields)) + sized

    method = 3 << 7 | (dictionary_bits - 17) << 10
    file = b"".join(map(number, (2, 3, len(extra), len(data), 0, size, 0, method, 0, 1))) + b"f" + extra
    return b"Rar!\x1a\7\1\0" + header(b"\1\0\0") + header(file) + data + header(b"\5\0\0")


def rar5_run(matches: int) -> bytes:
    """A block with one letter, a match of 4,097 bytes, and so many repeats of it at one bit each."""
    # Each code length is written as itself, in four bits.
    lengths = {65: 2, 257: 1, 305: 2, 306: 1}
    bits = "0100" * 16 + "0000" * 4 + "".join(f"{lengths.get(symbol, 0):04b}" for symbol in range(430))
    bits += "10" + "11" + "1" * 9 + "0"
    body = int(bits.ljust(1816, "0"), 2).to_bytes(227) + bytes(matches // 8)
    flags, size = 0xD7, len(body).to_bytes(3, "little")
    return bytes([flags, 0x5A ^ flags ^ size[0] ^ size[1] ^ size[2]]) + size + body


def hostile_files(suite: Suite) -> Iterator[tuple[str, bytes, str]]:
    """Each with the name of the limit that has to stop it."""

    def made(command: str) -> bytes:
        return pack(command, {"file": b"content"}, suite.path()).read_bytes()

    yield "RAR, 3 GB from 100 KB", rar5(3 << 30, 20, rar5_run(800_000)), "max_ratio"
    yield "RAR with a dictionary of 4 GB", rar5(3 << 30, 32, rar5_run(800_000)), "max_decoder_memory"
    yield "RAR whose key takes 2^40 rounds", rar5(9, 20, bytes(16), b"\x24\1\0\0\x28" + bytes(32)), "max_key_rounds"
    yield "lzip, 10 GB", made("head -c 10M /dev/zero | lzip -0 >out") * 30, "max_ratio"
    yield "lzip with a dictionary of 512 MB", b"LZIP\1\x1d" + bytes(100), "max_decoder_memory"
    yield "LZ4 in gzip, 40 GB", zlib.compress(made("head -c 40M /dev/zero | lz4 >out") * 1000, 1, wbits=31), "max_ratio"
    yield "sparse SquashFS, 2 GB", made("truncate -s 2G tree/file && mksquashfs tree out -b 1M"), "max_ratio"
    yield "ISO with 20,000 files on one extent", iso([(700, (4 << 20) - n, 0) for n in range(20_000)], 2748), "overlap"
    yield "ISO that holds itself 30 times", iso([(0, 100 * 2048 - n, 0) for n in range(30)], 100), "overlap"
    yield "ISO whose root is its own child", iso([(18, 128, 2)] * 2, 19), "directory_cycle"
    yield "ISO with 20,000 overlapping directories", iso([(18, 64 * n + 64, 2) for n in range(20_000)], 700), "cycle"

    vhd = bytearray(made(converted("seq 100000 >out && truncate -s 2M out", "-O vpc")))
    table, blocks = len(vhd) - 512, 500_000
    first = vhd[1536:1540]
    vhd[table:] = first * blocks
    struct.pack_into(">Q", vhd, 48, blocks << 21)
    struct.pack_into(">Q4xI", vhd, 512 + 16, table, blocks)
    yield "VHD of 1 TB that has one block", bytes(vhd), "overlap"


def bombs(suite: Suite) -> None:
    command = [*suite.command, "--password-file", suite.write(b"guess\n")]
    for title, content, limit in hostile_files(suite):
        path = suite.write(content)
        for piped in (False, True):
            record, seconds, megabytes = scan(command, path, piped)
            print(f"{title}: {record['verdict']} in {seconds:.1f} s and {megabytes:.0f} MB", flush=True)
            need(record["verdict"] == "incomplete" and limit in json.dumps(record["reasons"]), str(record)[:999])
            need(seconds < BOMB_SECONDS and megabytes < BOMB_MEGABYTES, f"{title} took too much")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, required=True)
    parser.add_argument("--test-files", type=Path, default=Path("/usr/share/clamav-testfiles"), metavar="DIR")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        suite = Suite(args.binary.resolve(), Path(folder))
        try:
            clamav(suite, formats(suite), args.test_files)
            unopened(suite)
            passwords(suite)
            bombs(suite)
        except Failed as failure:
            sys.exit(f"FAILED: {failure}")


if __name__ == "__main__":
    main()
