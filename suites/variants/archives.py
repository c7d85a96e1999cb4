"""Archives and compressed streams, as Python and the usual tools write them, and behind a prefix."""

import base64
import bz2
import gzip
import io
import lzma
import struct
import subprocess
import tarfile
import tempfile
import zipfile
from pathlib import Path
from random import Random

from . import Variant

READERS = ("seven_zip", "bsdtar")
SCRIPT = b'#!/bin/sh\ntail -n +4 "$0" | unpack\nexit\n'
# Each packs the file `in` as `out`.
COMMANDS = [
    *(f"7z a -bso0 -t7z -m0={method} out. in" for method in ("LZMA", "LZMA2", "PPMd", "BZip2", "Deflate", "Deflate64")),
    *(f"7z a -bso0 -tzip -mm={method} out. in" for method in ("Deflate64", "LZMA", "XZ")),
    *(f"bsdtar -cf out --format {form} in" for form in ("cpio", "newc", "ar", "7zip", "zip", "v7")),
    *(f"bsdtar -cf out --{method} in" for method in ("zstd", "lzma", "xz")),
]


def compressed(rng: Random, payload: bytes) -> tuple[str, bytes]:
    bits = {"lc": rng.randrange(3), "lp": rng.randrange(3), "pb": rng.randrange(5)}
    settings = [{"id": lzma.FILTER_LZMA1, "dict_size": rng.choice([1 << 12, 1 << 16, 3 << 16]), **bits}]
    frame = b"\x28\xb5\x2f\xfd\0\x58" + (len(payload) << 3 | 1).to_bytes(3, "little") + payload
    forms = {
        "gzip": lambda: gzip.compress(payload, mtime=0),
        "bzip2": lambda: bz2.compress(payload, 1),
        "xz": lambda: lzma.compress(payload, preset=0, check=rng.choice([lzma.CHECK_CRC32, lzma.CHECK_SHA256])),
        "lzma": lambda: lzma.compress(payload, lzma.FORMAT_ALONE, filters=settings),
        "zstd": lambda: struct.pack("<II4x", 0x184D2A50 + rng.randrange(16), 4) * rng.randrange(3) + frame,
        "uuencode -m": lambda: b"begin-base64 644 a\n" + base64.encodebytes(payload) + b"====\n",
    }
    title = rng.choice(list(forms))
    return title, forms[title]()


def by_python(rng: Random, payload: bytes) -> tuple[str, bytes]:
    buffer = io.BytesIO()
    if rng.random() < 0.6:
        method = rng.choice([zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr(zipfile.ZipInfo("a"), payload, method)
        return "zip", buffer.getvalue()
    form = rng.choice([tarfile.GNU_FORMAT, tarfile.PAX_FORMAT])
    with tarfile.open(fileobj=buffer, mode="w", format=form) as archive:
        member = tarfile.TarInfo("a" * rng.choice([1, 150]))
        member.size = len(payload)
        archive.addfile(member, io.BytesIO(payload))
    return "tar.gz", gzip.compress(buffer.getvalue(), mtime=0)


def by_tool(rng: Random, payload: bytes) -> tuple[str, bytes]:
    command = rng.choice(COMMANDS)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_bytes(payload)
        subprocess.run(command.split(), cwd=folder, check=True)
        return command, next(Path(folder).glob("out*")).read_bytes()


def archive(rng: Random, payload: bytes) -> Variant:
    title, data = rng.choice([compressed, by_python, by_tool])(rng, payload)
    # LZMA has no magic number, and neither has the oldest tar.
    if rng.random() < 0.3 and "lzma" not in title and "v7" not in title:
        title, data = f"{title}, behind a prefix", rng.choice([SCRIPT, b"\0\1" + rng.randbytes(700) + b"\n"]) + data
    return Variant(f"archive: {title}", data, READERS)


WRITERS = [archive]
