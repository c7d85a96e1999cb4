"""Inert files for the differential suites: a signature's own bytes inside an empty shell of the right type."""
import re
import struct
import warnings

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import sre_parse

# Binary enough that no scanner takes a file that starts with it for text.
BINARY = b"\x01\x02\x00\x03\x00\x04\x00\x05"
CODE_OFFSET = 0x400


def pe(code, entry=0, sections=1):
    """A PE file with no imports and no real code. `code` is the last section, and starts at CODE_OFFSET or later."""
    code += bytes(-len(code) % 0x200) or b"" if code else bytes(0x200)
    headers = (0x178 + 40 * sections + 0x3FF) // 0x400 * 0x400
    optional = struct.pack("<H14xI8xIIIH6xH6xII4xH22xI", 0x10B, 0x1000 * sections + entry, 0x400000, 0x1000, 0x200, 4, 4,
                           0x1000 * (sections + 1) + len(code) // 0x1000 * 0x1000, headers, 2, 16).ljust(224, b"\0")
    table = b"".join(
        struct.pack("<8sIIII12xI", b".s%d" % n, size, 0x1000 * (n + 1), size, headers + 0x200 * n, 0x60000020)
        for n, size in enumerate([0x200] * (sections - 1) + [len(code)]))
    head = b"MZ".ljust(0x3C, b"\0") + struct.pack("<I", 0x80).ljust(0x44, b"\0")
    head += struct.pack("<4sHH12xHH", b"PE", 0x14C, sections, 224, 0x102) + optional + table
    return head.ljust(headers + 0x200 * (sections - 1), b"\0") + code


def elf(code, entry=0):
    size = CODE_OFFSET + len(code)
    head = b"\x7fELF\1\1\1".ljust(16, b"\0") + struct.pack("<HHIIIIIHHHHHH", 2, 3, 1, 0x8048000 + CODE_OFFSET + entry,
                                                            52, 84, 0, 52, 32, 1, 40, 1, 0)
    head += struct.pack("<8I", 1, 0, 0x8048000, 0x8048000, size, size, 5, 0x1000)
    head += struct.pack("<10I", 0, 1, 6, 0x8048000 + CODE_OFFSET, CODE_OFFSET, len(code), 0, 0, 1, 0)
    return head.ljust(CODE_OFFSET, b"\0") + code


def macho(code):
    section = struct.pack("<16s16s9I", b"__text", b"__TEXT", 0x1000, len(code), CODE_OFFSET, 0, 0, 0, 0, 0, 0)
    segment = struct.pack("<II16s8I", 1, 124, b"__TEXT", 0x1000, len(code), CODE_OFFSET, len(code), 5, 5, 1, 0)
    return (struct.pack("<7I", 0xFEEDFACE, 7, 3, 2, 1, 124, 0) + segment + section).ljust(CODE_OFFSET, b"\0") + code


def place(data, offset, piece):
    """`data` with `piece` written over it at `offset`."""
    return data[:offset].ljust(offset, b".") + piece + data[offset + len(piece):]


def widen(data):
    return b"".join(bytes([byte, 0]) for byte in data)


def from_hex(text, rng):
    """Bytes that a hex pattern matches, in ClamAV's syntax or YARA's."""
    text = re.sub(r"\((B|L|W)\)", lambda found: "0a" if found[1] == "L" else "20", text)
    text = re.sub(r"\s|/\*.*?\*/", "", re.sub(r"//.*", "", text), flags=re.S)

    def choose(found):
        return "7e" * (len(found[2].split("|")[0]) // 2) if found[1] else rng.choice(found[2].split("|"))

    while "(" in text:
        text, count = re.subn(r"(!?)\(([^()]*)\)", choose, text)
        if not count:
            raise ValueError("unbalanced")

    def gap(found):
        low, dash, high = (found[1] or "-").partition("-")
        low = int(low or 0)
        high = min(int(high or low + 9), low + 300) if dash else low
        if low > 1 << 20:
            raise ValueError("too long")
        return "78" * rng.choice([low, high, rng.randint(low, max(low, high))])

    text = re.sub(r"~..", "7e", re.sub(r"[{\[]([\d-]*)[}\]]|\*", gap, text))
    return bytes.fromhex(re.sub(r"\?", lambda _: rng.choice("467"), text))


def from_regex(pattern, rng):
    """Bytes that a regex is likely to match."""
    groups = {}

    def walk(items):
        return b"".join(one(str(kind), value) for kind, value in items)

    def one(kind, value):
        if kind == "LITERAL":
            return bytes([value])
        if kind in ("ANY", "NOT_LITERAL"):
            return b"y" if value == ord("x") else b"x"
        if kind == "IN":
            return bytes([member(value)])
        if kind == "BRANCH":
            return walk(rng.choice(value[1]))
        if kind == "SUBPATTERN":
            groups[value[0]] = walk(value[3])
            return groups[value[0]]
        if kind.endswith("REPEAT"):
            return b"".join(walk(value[2]) for _ in range(rng.randint(value[0], min(value[1], value[0] + 2))))
        if kind == "ATOMIC_GROUP":
            return walk(value)
        return groups.get(value, b"") if kind == "GROUPREF" else b""

    def member(items):
        def has(byte, kind, value):
            if kind == "CATEGORY":
                letter = {"DIGIT": "d", "SPACE": "s", "WORD": "w"}[str(value).split("_")[-1]]
                return bool(re.match(b"\\" + letter.encode(), bytes([byte]))) != ("NOT" in str(value))
            return value[0] <= byte <= value[1] if kind == "RANGE" else byte == value

        negated = str(items[0][0]) == "NEGATE"
        fits = [byte for byte in range(256) if any(has(byte, str(k), v) for k, v in items[negated:]) != negated]
        return rng.choice([byte for byte in fits if 32 <= byte < 127 and byte not in b"<>&"] or fits or [0])

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return walk(sre_parse.parse(re.sub(rb"\(\?<(?=\w)", b"(?P<", pattern)))
    except (re.error, OverflowError) as error:
        raise ValueError(error) from error


def near_miss(pieces, rng):
    """The pieces with one left out, or with one byte of one changed."""
    pieces, index = list(pieces), rng.randrange(len(pieces))
    if len(pieces) > 1 and rng.random() < 0.5 or not pieces[index]:
        pieces[index] = b""
    else:
        at = rng.randrange(len(pieces[index]))
        pieces[index] = place(pieces[index], at, bytes([pieces[index][at] ^ 1]))
    return pieces
