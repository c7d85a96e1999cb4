"""Inputs made to slow a scanner down: a head, then one unit over and over."""
import re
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
