#!/usr/bin/env python3
"""Writes the samples in this folder. Needs gcc and makensis, and the path of UPX 4 as its argument."""

import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[2] / "suites"))

from support import programs  # noqa: E402

DATA = b"SIEVE-MARK in the data\n" * 40
UPX = Path(sys.argv[1])
PE_32 = {
    "2b-26": "--nrv2b --filter=0x26",
    "2d-49": "--nrv2d --filter=0x49",
    "2e-11": "--nrv2e --filter=0x11",
    "2b-15": "--nrv2b --filter=0x15",
    "2b-46": "--nrv2b --filter=0x46",
    "lzma-24": "--lzma --filter=0x24",
}


def write(name: str, original: bytes, forms: dict[str, str]) -> None:
    (HERE / name).write_bytes(original)
    for form, flags in forms.items():
        (HERE / f"{name}.{form}").write_bytes(programs.upx(UPX, original, *flags.split()))


write("pe32", programs.pe(4, DATA), PE_32)
write("dll64", programs.pe(8, DATA, is_library=True), {"2e": "--nrv2e"})
write("amd64", programs.elf("amd64", DATA, 16000), {"2b": "--nrv2b", "lzma": "--lzma"})
for machine in ("armeb", "arm64", "powerpc"):
    write(machine, programs.elf(machine, DATA, 12000), {"2e": "--nrv2e"})
write("library", programs.library(DATA), {"2b": "--nrv2b"})

FILES = {"caf\u00e9.txt": DATA, "$PLUGINSDIR\\runs.bin": b"".join(bytes([n % 251]) * (n % 300) for n in range(700))}
for name, settings in {
    "zlib": "Target x86-ansi\nSetCompressor zlib",
    "bzip2": "Target x86-unicode\nSetCompressor bzip2",
    "lzma": "Target amd64-unicode\nSetCompressor lzma",
    "stored": "Target x86-unicode\nSetCompress off\nCRCCheck off",
    "solid-zlib": "Target x86-unicode\nSetCompressor /SOLID zlib",
    "solid-bzip2": "Target x86-ansi\nSetCompressor /SOLID bzip2",
    "solid-lzma": "Target x86-unicode\nSetCompressor /SOLID lzma",
}.items():
    installer = programs.nsis(dict(list(FILES.items())[:1]) if name == "stored" else FILES, settings)
    # Only the payload is kept: the program before it is NSIS's.
    (HERE / f"nsis.{name}").write_bytes(installer[installer.rindex(b"\xef\xbe\xad\xdeNullsoft") - 4 :])
