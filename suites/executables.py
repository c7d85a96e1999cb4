#!/usr/bin/env python3
"""What upx, makensis and pyinstaller wrap is found: from a file, a pipe and a socket, and in a zip in a mail.

Needs gcc, makensis, pyinstaller, upx, time and clamav-testfiles.
"""

import argparse
import hashlib
import io
import itertools
import json
import random
import shutil
import struct
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from email.message import EmailMessage
from pathlib import Path

from support import installers, programs
from support.daemon_process import Daemon, Failed, chunked, need
from support.measured import scan

MARK = b"EXECUTABLE-77c2-MARK"
DATA = b"".join(b"line %d of filler\n" % number for number in range(200)) + (MARK[:13] + b"\n") * 9 + MARK
METHODS = ["--nrv2b", "--nrv2d", "--nrv2e", "--lzma"]
PE_FILTERS = [0x11, 0x12, 0x13, 0x14, 0x15, 0x16, 0x24, 0x25, 0x26, 0x46, 0x49]
BOMB_SECONDS, BOMB_MEGABYTES = 10, 256

# A title, the wrapped file, and the bytes that must be found in it by their hash, if more than the marker.
Sample = tuple[str, bytes, bytes | None]


def upx_samples(tool: Path) -> Iterator[Sample]:
    """These programs have no table that UPX loses, so even a PE must come back byte for byte."""
    windows = {
        f"{8 * word}-bit {'DLL' if is_library else 'PE'}": programs.pe(word, DATA, is_library=is_library)
        for word, is_library in itertools.product((4, 8), (False, True))
    }
    linux = {f"ELF for {machine}": programs.elf(machine, DATA, 40_000) for machine in programs.MACHINES}
    forms = [(title, program, [method]) for title, program in (windows | linux).items() for method in METHODS]
    forms += [("32-bit PE", windows["32-bit PE"], [f"--filter={number}"]) for number in PE_FILTERS]
    forms += [("ELF for i386", linux["ELF for i386"], [flag]) for flag in ("--filter=0x46", "--force-execve")]
    forms += [(title, (windows | linux)[title], ["--no-filter"]) for title in ("64-bit PE", "ELF for amd64")]
    forms += [("ls", Path(shutil.which("ls") or "ls").read_bytes(), ["-1"])]
    version = subprocess.run([tool, "-V"], capture_output=True, text=True, check=True).stdout.split()[1]
    # UPX 3 crashes on the libraries of today's linkers.
    if not version.startswith("3."):
        forms += [("library", programs.library(DATA), [method]) for method in METHODS]
    for title, program, flags in forms:
        packed, title = programs.upx(tool, program, *flags), f"UPX {version} {flags[0]}, {title}"
        yield title, packed, program
        yield f"{title}, disguised", programs.disguised(packed), program


def nsis_samples() -> Iterator[Sample]:
    # The random bytes give deflate a stored block.
    data = random.Random(1).randbytes(70_000) + DATA
    for target, solid, method in itertools.product(
        ("x86-ansi", "x86-unicode", "amd64-unicode"), ("", "/SOLID"), ("zlib", "bzip2", "lzma")
    ):
        installer = programs.nsis(
            {"a.txt": b"first", "b.bin": data}, f"Target {target}\nSetCompressor {solid} {method}"
        )
        yield f"NSIS {target} {solid} {method}", installer, data
    large = b"".join(b"%d\n" % (number * number) for number in range(200_000))
    yield "NSIS, several bzip2 blocks", programs.nsis({"a": large}, "SetCompressor bzip2"), large
    uninstaller = "WriteUninstaller u.exe\nSectionEnd\nSection Uninstall\nFile 0"
    script = programs.nsis({"a": DATA}, "SetCompressor /SOLID lzma", uninstaller, is_installed=False)
    yield "NSIS, in the uninstaller", script, DATA


def pyinstaller_samples(upx: Path) -> Iterator[Sample]:
    program = programs.pyinstaller(MARK, {"data.bin": (data := DATA.replace(MARK, b"other"))})
    yield "PyInstaller, a file in an ELF", program, data
    yield "PyInstaller, a module in an ELF", program, None
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "program")).write_bytes(program)
        subprocess.run(["objcopy", "--dump-section", f"pydata={folder}/archive", path, "/dev/null"], check=True)
        archive = Path(folder, "archive").read_bytes()
    # On Windows, PyInstaller appends the same archive to its program.
    yield "PyInstaller, in a PE", programs.pe(8, b"data") + archive, None
    yield "PyInstaller, in a PE under UPX", programs.upx(upx, programs.pe(8, b"data") + archive), None


def windows_samples(test_files: Path) -> Iterator[Sample]:
    """AutoIt, InstallShield and OneNote do not run here. ClamAV's test files were made with the first two."""
    for pattern in ("clam.ea0?.exe", "clam_IS*.exe"):
        need(paths := sorted(test_files.glob(pattern)), f"{test_files} has no {pattern}")
        yield from ((path.name, path.read_bytes(), (test_files / "clam.exe").read_bytes()) for path in paths)
    script = installers.autoit(MARK.decode())
    yield "AutoIt, a string in an .a3x", script, None
    yield "AutoIt, an .a3x after junk", b"junk " * 999 + script, None
    yield "AutoIt, a string in a PE", programs.pe(4, b"data") + script, None
    yield "InstallShield, a cabinet alone", installers.installshield_cabinet(DATA * 20), DATA * 20
    yield "OneNote", installers.onenote([b"first", DATA]), DATA


def mailed(data: bytes) -> bytes:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("setup.exe", data)
    message = EmailMessage()
    message["From"], message["Subject"] = "a@example.org", "sample"
    message.set_content("See the attachment.")
    message.add_attachment(buffer.getvalue(), maintype="application", subtype="zip", filename="setup.zip")
    return message.as_bytes()


def hash_name(data: bytes | None) -> str:
    return "Mark" if data is None else f"Hash{hashlib.md5(data).hexdigest()}"


def write_signatures(folder: Path, samples: list[Sample]) -> None:
    folder.mkdir()
    (folder / "mark.toml").write_text(f'[[signature]]\nname = "Mark"\ntext = "{MARK.decode()}"\n')
    contents = {content for _, _, content in samples if content}
    lines = [f"{hashlib.md5(content).hexdigest()}:{len(content)}:{hash_name(content)}\n" for content in contents]
    (folder / "contents.hdb").write_text("".join(lines))


def expect(title: str, record: dict, content: bytes | None, depth: int) -> None:
    inside = [found for found in record["detections"] if len(found["member"]) >= depth]
    need(any(found["name"] == hash_name(content) for found in inside), f"{title}: not found: {record}")
    need(not record["reasons"], f"{title}: {record}")


def check_samples(binary: Path, samples: list[Sample], work: Path) -> None:
    write_signatures(work / "signatures", samples)
    command = [binary, "scan", "--no-cache", "--all-matches", "--json", "-s", work / "signatures"]
    (folder := work / "samples").mkdir()
    for number, (_, data, _) in enumerate(samples):
        (folder / f"{number}").write_bytes(data)
        (folder / f"{number}.eml").write_bytes(mailed(data))
    lines = subprocess.run([*command, folder], capture_output=True).stdout.splitlines()
    records = {Path(record["path"]).name: record for record in map(json.loads, lines)}
    for number, (title, data, content) in enumerate(samples):
        expect(title, records[f"{number}"], content, 1)
        expect(f"{title}, in a zip in a mail", records[f"{number}.eml"], content, 3)
        piped = subprocess.run([*command, "-"], input=data, capture_output=True).stdout
        expect(f"{title}, from a pipe", json.loads(piped), content, 1)
    with Daemon(binary, work / "daemon", "-s", work / "signatures") as daemon:
        for title, data, _ in samples:
            need((reply := daemon.ask("INSTREAM", chunked(data))).endswith(" FOUND"), f"{title}, on a socket: {reply}")
    print(f"{len(samples)} wrapped programs are found from a file, a pipe and a socket, and in a zip in a mail")


def bombs(upx: Path) -> Iterator[tuple[str, bytes, str]]:
    packed = bytearray(programs.upx(upx, programs.elf("amd64", DATA, 40_000), "--lzma"))
    first = packed.index(b"UPX!") + 20
    second = first + 12 + struct.unpack_from("<I", packed, first + 4)[0]
    struct.pack_into("<I", packed, second, 0xF000_0000)
    yield "UPX, a block of 4 GB", bytes(packed), "max_decoder_memory"
    packed = bytearray(programs.upx(upx, programs.pe(4, DATA), "--nrv2b"))
    # In NRV2B: one literal, and then a run of half a gigabyte.
    bits = "1" + "0" + "01" + "00" + "00" * 28 + "01"
    words = struct.pack("<3I", *(int(bits.ljust(96, "0")[at : at + 32], 2) for at in (0, 32, 64)))
    start = packed.index(b"UPX!") + 32
    packed[start : start + 13] = words[:4] + b"\0" + words[4:]
    struct.pack_into("<I", packed, packed.index(b"UPX1") + 8, 1 << 30)
    yield "UPX, an image of 512 MB", bytes(packed), "max_decoder_memory"
    installer = bytearray(programs.nsis({"a": DATA}, "SetCompressor /SOLID lzma"))
    installer[installer.rindex(b"NullsoftInst") + 24] = 0x70
    yield "NSIS, a dictionary of 2 GB", bytes(installer), "max_decoder_memory"
    installer = programs.nsis({"a": bytes(8 << 20)}, "SetCompressor bzip2")
    start = installer.rindex(b"NullsoftInst") + 20
    first = start + 4 + struct.unpack_from("<I", installer, start)[0] % (1 << 31)
    blocks = installer[start:first] + installer[first:-4] * 2000
    yield (
        "NSIS, 16 GB of zeros",
        installer[: start - 4] + struct.pack("<I", len(blocks) + 32) + blocks + bytes(4),
        "max_ratio",
    )


def check_bombs(binary: Path, upx: Path, work: Path) -> None:
    for title, data, limit in bombs(upx):
        (work / "bomb").write_bytes(data)
        for piped in (False, True):
            record, seconds, megabytes = scan(
                [binary, "scan", "--no-cache", "-s", work / "signatures"], work / "bomb", piped
            )
            print(f"{title}: {record['verdict']} in {seconds:.1f} s and {megabytes:.0f} MB", flush=True)
            need(record["verdict"] == "incomplete" and limit in str(record["reasons"]), f"{title}: {str(record)[:999]}")
            need(seconds < BOMB_SECONDS and megabytes < BOMB_MEGABYTES, title)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, required=True)
    parser.add_argument("--upx", type=Path, nargs="+", required=True, help="one or more versions of the program")
    parser.add_argument("--test-files", type=Path, default=Path("/usr/share/clamav-testfiles"), metavar="DIR")
    args = parser.parse_args()
    binary, upx = args.binary.resolve(), args.upx[0]
    with tempfile.TemporaryDirectory() as folder:
        try:
            samples = [sample for tool in args.upx for sample in upx_samples(tool)]
            samples += [*nsis_samples(), *pyinstaller_samples(upx), *windows_samples(args.test_files)]
            check_samples(binary, samples, Path(folder))
            check_bombs(binary, upx, Path(folder))
        except Failed as failure:
            sys.exit(f"FAILED: {failure}")


if __name__ == "__main__":
    main()
