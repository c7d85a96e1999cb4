"""Inputs made to slow a scanner down: a head, then one unit over and over."""
import base64
import gzip
import random
import re
import struct
from dataclasses import dataclass

from .inputs import MARK, rule_files

HEAD, TAIL = b"HEAD-PART", b"TAIL-PART"
# Wherever it can, a crafted input holds every part of its pattern, so that no choice of literal avoids the flood.
CRAFTED_SIGNATURES = f"""
[[signature]]
name = "Run.Last"
text = "{'a' * 255}b"

[[signature]]
name = "Run.First"
text = "b{'a' * 255}"

[[signature]]
name = "Run.Regex"
regex = 'aaaaaaaa[a-z]{{8,64}}[0-9]'

[[signature]]
name = "Run.Counted"
text = "aaaaaaaa"
condition = "#pattern == 3"

[[signature]]
name = "Periodic.Literal"
text = "{'xy' * 500}"

[[signature]]
name = "Periodic.Wildcards"
hex = "{'78 79 78 79 78 ?? ' * 200}"

[[signature]]
name = "Gap.Bounded"
hex = "{HEAD.hex()} {{100-4000}} {TAIL.hex()}"

[[signature]]
name = "Gap.Unbounded"
hex = "{HEAD.hex()} * {TAIL.hex()} * 00 01 02 03"
"""
PATTERNS_IMITATED = 100


@dataclass
class Flood:
    name: str
    unit: bytes
    head: bytes = b""

    def bytes(self, size):
        """Ends with the mark: finding it shows that the scanner came through."""
        return self.head + self.unit * (size // len(self.unit)) + b"\n" + MARK


CRAFTED = [
    Flood("run of one byte", b"a"),
    Flood("periodic near misses", b"xy" * 499 + b"zzz"),
    Flood("first part of a gap", HEAD),
    Flood("both parts, too far apart", HEAD * 1000 + b"." * 4001 + TAIL * 1000),
]
NOISE = random.Random(1).randbytes(57_000)
GZIP_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\3"
PE_HEADERS = b"MZ".ljust(60, b"\0") + struct.pack("<I4sHH12xHHH", 64, b"PE", 0x14C, 1, 224, 0x102, 0x10B).ljust(452, b"\1")
# What the search for wrapped content has to look into. The head keeps each from being typed by its first unit.
WRAPPED = [
    Flood(name, unit, b"\0\1\2\n")
    for name, unit in {
        "MZ": b"MZ",
        "magic numbers": b"PK\3\4\x1f\x8b\x08BZh91AY&SY\xfd7zXZ\0(\xb5/\xfd7z\xbc\xaf'\x1cRar!\x1a\7\0\x7fELFustar\x00070701",
        "false gzip headers": b"".join(GZIP_HEADER + NOISE[at : at + 22] for at in range(0, 22_000, 22)),
        "false zip headers": b"PK\3\4" + struct.pack("<3H4x3I2H", 20, 0, 8, 1, 9, 99, 1, 0) + b"a\7",
        "false zstd headers": b"(\xb5/\xfd\0\x58\x25\0\0\xff\xff\xff\xff",
        "false PE headers": PE_HEADERS,
        "tiny gzips": gzip.compress(b"x", mtime=0) + b".",
        "MIME fields": b"Content-Type: a/b\n",
        "tiny MIME parts": b"--b\nContent-Transfer-Encoding: base64\n\nAAAA\n",
        "base64 of noise": base64.encodebytes(NOISE),
        "base64 in short strings": b",".join(base64.b64encode(NOISE[at : at + 48]) for at in range(0, 48_000, 48)),
        "base64 that starts like a program": base64.encodebytes(b"MZ" + NOISE[:55]),
        "announced base64": b"base64,AAAAAAAA;",
    }.items()
]

MULTIPART = b"From: a\nContent-Type: multipart/mixed; boundary=b\n\n--b\n"
# What the readers of mail and documents have to look into.
DOCUMENTS = [
    Flood("mail, one attachment", base64.encodebytes(NOISE), MULTIPART + b"Content-Transfer-Encoding: base64\n\n"),
    Flood("mail, fields without end", b"X-Field: a few words\n", MULTIPART),
    Flood("mail, false boundaries", b"--another boundary\n", MULTIPART + b"\n"),
    Flood("PDF, false objects", b"1 0 obj <</Type /Other /Length 99999>> endobj\n", b"%PDF-1.7\n"),
    Flood("RTF, false pictures", b"{\\pict\\picw1\\pich1}", b"{\\rtf1"),
    Flood("XML, false URIs and elements", b'<aData b="data: c" d="&#100;ata:">', b"<?xml?>"),
]


def against(sources, executable):
    """Floods built from a real set's own patterns. Most apply only to executables, so they follow one."""
    patterns = list(hex_patterns(sources))
    literals = {run for pattern in patterns for run in re.findall(r"^(?:[0-9a-f]{2}){16,}", pattern)}
    longest = sorted(literals, key=lambda run: (-len(run), run))[:PATTERNS_IMITATED]
    gapped = sorted({run for pattern in patterns for run in re.findall(r"^((?:[0-9a-f]{2}){4,})[*{\[]", pattern)})
    first_parts = gapped[::len(gapped) // PATTERNS_IMITATED + 1]
    floods = [
        Flood("run of zeros", b"\0", executable),
        Flood("run of A", b"A"),
        Flood("periodic near misses", b"".join(bytes.fromhex(run)[:-1] for run in longest), executable),
        Flood("first parts of gaps", b"".join(map(bytes.fromhex, first_parts)), executable),
    ]
    return [flood for flood in floods if flood.unit]


def hex_patterns(sources):
    for source in sources:
        for path in [source] if source.is_file() else sorted(source.rglob("*.[nl]db")) + rule_files(source):
            text = path.read_text(encoding="latin-1").lower()
            if path.suffix == ".ndb":
                yield from (field for line in text.splitlines() for field in line.split(":")[3:4])
            elif path.suffix == ".ldb":
                yield from (field for line in text.splitlines() for field in line.split(";")[3:])
            else:
                yield from ("".join(body.split()) for body in re.findall(r"=\s*\{([^{}]*)\}", text))
