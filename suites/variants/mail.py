"""Messages and mailboxes, well-formed and not."""

import base64
import binascii
import quopri
import struct
import zlib
from random import Random

from . import Variant, pieces

FIELDS = b"From: a@example.org\nTo: b@example.org\nSubject: sample\nMIME-Version: 1.0\n"
ENVELOPE = b"From a@example.org Mon Jan  5 10:00:00 2026\n"
PREFIXES = {
    "plain": b"",
    "mark": b"\xef\xbb\xbf",
    "blank lines": b"\n\n",
    "envelope": ENVELOPE,
    "odd field": b"X-Spam.Score+1: 2\n",
    "long header": b"".join(b"Filter%d: %s\n" % (number, b"a" * 70) for number in range(500)),
    "stray line": b"this is no field\n",
    "SMTP": b"EHLO a\nMAIL FROM:<a@example.org>\nRCPT TO:<b@example.org>\nDATA\n",
    "MMDF": b"\x01\x01\x01\x01\n",
    "second message": ENVELOPE + FIELDS + b"\nhello\n\n" + ENVELOPE,
    "no gap": ENVELOPE + FIELDS + b"\nhello\n" + ENVELOPE,
    "bounce": FIELDS + b"\nIt could not be delivered.\n\n--- A copy follows. ---\n\n",
}
BOUNDARIES = {
    "bare": b"boundary=%(b)s",
    "quoted": b'boundary="%(b)s"',
    "folded": b'charset=x;\n\tBOUNDARY = "%(b)s"',
    "comment": b"boundary=%(b)s (a comment)",
    "comment first": b'(boundary=no) boundary="%(b)s"',
    "pieces": b'boundary*1="%(late)s"; boundary*0="%(early)s"',
    "escaped": b"boundary*=us-ascii'en'%%62%(rest)s",
    "first of two": b"boundary=%(b)s; boundary=other",
    "last of two": b"boundary=other; boundary=%(b)s",
    "second field": b"boundary=other\nContent-Type: multipart/mixed; boundary=%(b)s",
    "wrong": b"boundary=other",
    "missing": b"charset=x",
}


def in_base64(rng: Random, payload: bytes) -> tuple[str, bytes]:
    digits = base64.b64encode(payload)
    lines = pieces(digits, rng.choice([76, 64, 75, 5, 4000]))
    forms = {
        "base64": b"\n".join(lines),
        "base64 with junk": b"\n".join(line + rng.choice([b"", b" ", b"!", b"\n", b"\t*"]) for line in lines),
        "base64 without padding": b"\n".join(lines).rstrip(b"="),
        "base64 in padded lines": b"\n".join(map(base64.b64encode, pieces(payload, 40))),
        "base64 and a footer": b"\n".join(lines) + b"\n____\nThe footer of a list",
    }
    return rng.choice(list(forms.items()))


def leaf(rng: Random, payload: bytes) -> tuple[str, bytes]:
    method = rng.choice(["base64"] * 4 + ["quoted-printable"] * 2 + ["x-uuencode"])
    if method == "base64":
        title, body = in_base64(rng, payload)
    elif method == "x-uuencode":
        title, body = method, b"begin 644 a\n%s`\nend" % b"".join(map(binascii.b2a_uu, pieces(payload, 45)))
    else:
        escaped = b"=\n".join(b"".join(b"=%02x" % byte for byte in line) for line in pieces(payload, 20))
        usual = quopri.encodestring(payload.replace(b"\r", b"\0"), quotetabs=True)
        title, body = method, (escaped if b"\r" in payload or rng.random() < 0.5 else usual) + rng.choice([b"", b"="])
    field = (
        rng.choice(
            [b"Content-Transfer-Encoding: %s\n"] * 4
            + [b"content-transfer-encoding:\n %s\n", b"CONTENT-TRANSFER-ENCODING: %s (why)\n"]
            + [b"Content-Transfer-Encoding: %s\nContent-Transfer-Encoding: 7bit\n"]
            + [b"Content-Transfer-Encoding: 7bit\nContent-Transfer-Encoding: %s\n"]
        )
        % rng.choice([method, method.upper()]).encode()
    )
    kind = b"Content-Type: application/octet-stream; name=a\n"
    # The line ends of a body that is no attachment are not its own, so only the others have an exact content.
    if method != "quoted-printable" or body.startswith(escaped):
        kind = rng.choice([kind, b"Content-Type: text/plain\n", b""])
    return title, rng.choice([kind + field, field + kind]) + b"\n" + body


def der(tag: int, *parts: bytes) -> bytes:
    return bytes([tag, 0x84]) + struct.pack(">I", sum(map(len, parts))) + b"".join(parts)


def cms(rng: Random, content: bytes) -> bytes:
    def identifier(*last: int) -> bytes:
        return bytes([6, 7 + len(last), 0x2A, 0x86, 0x48, 0x86, 0xF7, 0x0D, 1, *last])

    kind, algorithms = identifier(7, 2), der(0x31)
    if rng.random() < 0.3:
        kind, algorithms, content = identifier(9, 16, 1, 9), der(0x30), zlib.compress(content)
    chunks = b"\x24\x80" + b"".join(der(4, chunk) for chunk in pieces(content, 100)) + b"\0\0"
    inner = der(0x30, identifier(7, 1), der(0xA0, rng.choice([der(4, content), chunks])))
    return der(0x30, kind, der(0xA0, der(0x30, b"\x02\x01\x01", algorithms, inner, der(0x31))))


def multipart(rng: Random, entity: bytes, level: int) -> tuple[str, bytes]:
    boundary = b"b%dx%d" % (level, rng.randrange(100))
    title, form = rng.choice(list(BOUNDARIES.items()))
    parameters = form % {b"b": boundary, b"early": boundary[:2], b"late": boundary[2:], b"rest": boundary[1:]}
    subtype, line = (
        rng.choice([b"mixed", b"related", b"signed", b"digest"]),
        b"--" + boundary + rng.choice([b"", b" \t"]),
    )
    parts = [b"\n" + FIELDS + entity if subtype == b"digest" else entity, b"Content-Type: text/plain\n\nhello"]
    rng.shuffle(parts)
    body = rng.choice([b"", b"A preamble.\n"]) + b"".join(line + b"\n" + part + b"\n" for part in parts)
    ending = rng.choice([b"--%s--\n" % boundary, b"--%s--\nAn epilogue.\n" % boundary, b""])
    return f"{title} boundary", b"Content-Type: multipart/%s; %s\n\n%s%s" % (subtype, parameters, body, ending)


def wrap(rng: Random, entity: bytes, level: int) -> tuple[str, bytes]:
    way = rng.choice(["multipart"] * 5 + ["message", "encoded message", "S/MIME"])
    if way == "multipart":
        return multipart(rng, entity, level)
    if way == "message":
        return way, b"Content-Type: message/%s\n\n" % rng.choice([b"rfc822", b"global", b"news"]) + FIELDS + entity
    if way == "S/MIME":
        kind = rng.choice([b"pkcs7-mime; smime-type=signed-data", b"x-pkcs7-mime", b"octet-stream; name=smime.p7m"])
        kind, content = b"application/" + kind, cms(rng, entity)
    else:
        kind, content = rng.choice([b"message/rfc822", b"application/octet-stream"]), FIELDS + entity
    return way, b"Content-Type: %s\nContent-Transfer-Encoding: base64\n\n%s" % (kind, base64.encodebytes(content))


def message(rng: Random, payload: bytes) -> Variant:
    title, entity = leaf(rng, payload)
    titles = [title]
    for level in range(rng.choice([0, 1, 1, 1, 2, 2, 3])):
        title, entity = wrap(rng, entity, level)
        titles.append(title)
    title, prefix = rng.choice([*PREFIXES.items(), ("emlx", b""), *[("plain", b"")] * 6])
    data = (prefix + FIELDS + entity + b"\n").replace(b"\n", rng.choice([b"\n", b"\r\n"]))
    if title == "emlx":
        data = b"%-10d\n%s<?xml version='1.0'?><plist/>\n" % (len(data), data)
    return Variant(f"mail: {title}, {', '.join(titles)}", data, ("python_email",))


def split(rng: Random, payload: bytes) -> Variant:
    field = b"Content-Type: message/partial; id=a; number=%d; total=3\n\n" % rng.randint(2, 3)
    return Variant("mail: a later piece", FIELDS + field + base64.encodebytes(payload), (), is_locked=True)


def compressed_rtf(text: bytes) -> bytes:
    """Every byte is a literal. The end is a reference to the place that would be written next."""
    whole, rest = text[: len(text) // 8 * 8], text[len(text) // 8 * 8 :]
    end = bytes([1 << len(rest)]) + rest + struct.pack(">H", (207 + len(text)) % 4096 << 4)
    data = b"".join(b"\0" + eight for eight in pieces(whole, 8)) + end
    return struct.pack("<II4sI", len(data) + 12, len(text), b"LZFu", zlib.crc32(data, 0xFFFFFFFF) ^ 0xFFFFFFFF) + data


def tnef(rng: Random, payload: bytes) -> Variant:
    def attribute(level: int, kind: int, data: bytes) -> bytes:
        return struct.pack("<BII", level, kind, len(data)) + data + struct.pack("<H", sum(data) & 0xFFFF)

    def properties(tag: int, value: bytes) -> bytes:
        return struct.pack("<4I", 1, tag, 1, len(value)) + value + bytes(-len(value) % 4)

    forms = {
        "attachment": attribute(2, 0x18010, b"a\0") + attribute(2, 0x6800F, payload),
        "object": attribute(2, 0x69005, properties(0x3701000D, bytes(16) + payload)),
        "RTF body": attribute(1, 0x69003, properties(0x10090102, compressed_rtf(payload))),
    }
    title, attributes = rng.choice(list(forms.items()))
    return Variant(f"TNEF: {title}", b"\x78\x9f\x3e\x22\x01\0" + attribute(1, 0x89006, b"\0\0\1\0") + attributes, ())


WRITERS = [message] * 20 + [split, tnef]
