"""PDFs with an attachment or a script, some of them rewritten or encrypted by qpdf."""

import base64
import subprocess
import tempfile
import zlib
from pathlib import Path
from random import Random

from . import Variant, pieces

REWRITES = [
    "--object-streams=generate",
    "--qdf",
    "--linearize",
    "--encrypt  owner 40 --",
    "--encrypt  owner 128 --use-aes=n --",
    "--encrypt  owner 128 --use-aes=n --force-V4 --",
    "--object-streams=generate --encrypt  owner 128 --use-aes=y --cleartext-metadata --",
    "--linearize --encrypt  owner 256 --force-R5 --",
    "--object-streams=generate --encrypt  owner 256 --",
    "--encrypt user  256 --allow-insecure --",
    "--encrypt secret owner 128 --use-aes=y --",
]


class Document:
    def __init__(self, rng: Random) -> None:
        self.rng = rng
        self.objects = [b"", b"<</Type/Pages/Kids[3 0 R]/Count 1>>", b"<</Type/Page/Parent 2 0 R/MediaBox[0 0 9 9]>>"]

    def add(self, value: bytes) -> bytes:
        self.objects.append(value)
        return b"%d 0 R" % len(self.objects)

    def perhaps_indirect(self, value: bytes) -> bytes:
        return self.add(value) if self.rng.random() < 0.3 else value

    def name(self, text: bytes) -> bytes:
        return b"/" + b"".join(b"#%02x" % byte if self.rng.random() < 0.1 else bytes([byte]) for byte in text)

    def dictionary(self, entries: dict[bytes, bytes]) -> bytes:
        pairs = (self.name(key) + b" " + self.perhaps_indirect(value) for key, value in entries.items())
        return b"<<" + self.rng.choice([b" ", b"\n", b" %comment\n"]).join(pairs) + b">>"

    def array(self, items: list[bytes]) -> bytes:
        return b"[" + b" ".join(map(self.perhaps_indirect, items)) + b"]"

    def write(self, catalog: bytes) -> bytes:
        self.objects[0] = b"<</Type/Catalog/Pages 2 0 R%s>>" % catalog
        body, table = b"%PDF-1.7\n", b"xref\n0 %d\n0000000000 65535 f \n" % (len(self.objects) + 1)
        for number, value in enumerate(self.objects, 1):
            table += b"%010d 00000 n \n" % len(body)
            body += b"%d 0 obj\n%s\nendobj\n" % (number, value)
        trailer = b"trailer <</Root 1 0 R/Size %d>>\nstartxref\n%d\n%%%%EOF\n" % (len(self.objects) + 1, len(body))
        return body + table + trailer


def lzw(data: bytes) -> bytes:
    """Every byte is a code of its own, and the table is cleared before the codes would grow."""
    bits = "".join(f"{code:09b}" for run in pieces(data, 200) for code in (256, *run)) + f"{257:09b}"
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


FILTERS = {
    b"FlateDecode": zlib.compress,
    b"Fl": zlib.compress,
    b"LZWDecode": lzw,
    b"ASCIIHexDecode": lambda data: data.hex(" ", 7).encode() + b">",
    b"ASCII85Decode": lambda data: base64.a85encode(data, wrapcol=70) + b"~>",
    b"RunLengthDecode": lambda data: b"".join(bytes([len(run) - 1]) + run for run in pieces(data, 20)) + b"\x80",
}


def png_row(rule: int, row: bytes, above: bytes, step: int) -> bytes:
    def guess(at: int) -> int:
        left, up, corner = (row[at - step], above[at], above[at - step]) if at >= step else (0, above[at], 0)
        nearest = min((left, up, corner), key=lambda near: abs(left + up - corner - near))
        return (0, left, up, (left + up) // 2, nearest)[rule]

    return bytes([rule, *((byte - guess(at)) % 256 for at, byte in enumerate(row))])


def tiff_row(row: bytes, colors: int, bits: int) -> bytes:
    text = "".join(f"{byte:08b}" for byte in row)
    samples = [int(text[at : at + bits], 2) for at in range(0, len(text), bits)]
    differences = ((sample - left) % (1 << bits) for sample, left in zip(samples, [0] * colors + samples, strict=False))
    return int("".join(f"{sample:0{bits}b}" for sample in differences), 2).to_bytes(len(row))


def predict(rng: Random, data: bytes) -> tuple[bytes, dict[bytes, bytes]]:
    length = rng.choice([size for size in range(1, len(data) + 1) if len(data) % size == 0])
    shapes = [(colors, bits) for colors in (1, 2, 3, 4) for bits in (1, 2, 4, 8, 8, 16)]
    colors, bits = rng.choice([(colors, bits) for colors, bits in shapes if 8 * length % (colors * bits) == 0])
    rows, method = pieces(data, length), rng.choice([2, 2, 10, 11, 12, 15])
    if method == 2:
        stored = [tiff_row(row, colors, bits) for row in rows]
    else:
        pairs = zip(rows, [bytes(length), *rows], strict=False)
        stored = [png_row(rng.randrange(5), row, above, -(-colors * bits // 8)) for row, above in pairs]
    numbers = {b"Predictor": method, b"Colors": colors, b"BitsPerComponent": bits}
    numbers[b"Columns"] = 8 * length // (colors * bits)
    return b"".join(stored), {key: b"%d" % number for key, number in numbers.items()}


def stream(document: Document, data: bytes, kind: bytes) -> bytes:
    rng, names, parameters = document.rng, [], []
    for name in rng.choices(list(FILTERS), k=rng.choice([0, 1, 1, 1, 2, 3])):
        entries = {}
        if name.startswith((b"Fl", b"LZW")) and rng.random() < 0.6:
            data, entries = predict(rng, data)
        data = FILTERS[name](data)
        names.insert(0, document.name(name))
        parameters.insert(0, document.dictionary(entries) if entries else b"null")
    # A wrong length can be made up for only if the data has no end keyword in it.
    length = len(data) if rng.random() < 0.9 or not names or b"end" in data else 3
    entries = {b"Type": kind, b"Length": b"%d" % length}
    if len(names) == 1 and rng.random() < 0.5:
        entries |= {b"Filter": names[0], b"DecodeParms": parameters[0]}
    elif names:
        entries |= {b"Filter": document.array(names), b"DecodeParms": document.array(parameters)}
    return document.add(document.dictionary(entries) + b"\nstream\r\n" + data + b"\nendstream")


def script(document: Document, text: bytes) -> bytes:
    rng = document.rng
    if text.isascii() and rng.random() < 0.5:
        text = b"\xfe\xff" + text.decode().encode("utf-16-be")
    octal = b"(" + b"\\\n".join(b"".join(b"\\%03o" % byte for byte in line) for line in pieces(text, 30)) + b")"
    if rng.random() < 0.4:
        return stream(document, text, b"/Script")
    return document.perhaps_indirect(rng.choice([octal, b"<%s>" % text.hex().encode()]))


def rewrite(data: bytes, flags: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_bytes(data)
        fixed = ["--no-warn", "--warning-exit-0", "--allow-weak-crypto", "--static-id", "--static-aes-iv"]
        subprocess.run(["qpdf", *fixed, *flags.split(" "), "in", "out"], cwd=folder, check=True)
        return Path(folder, "out").read_bytes()


def pdf(rng: Random, payload: bytes) -> Variant:
    document, title = Document(rng), rng.choice(["attachment", "attachment", "script"])
    if title == "script":
        data = document.write(b"/OpenAction<</S/JavaScript%s %s>>" % (document.name(b"JS"), script(document, payload)))
    else:
        file = document.add(b"<</Type/Filespec/F(a)/EF<</F %s>>>>" % stream(document, payload, b"/EmbeddedFile"))
        data = document.write(b"/Names<</EmbeddedFiles<</Names[(a) %s]>>>>" % file)
    flags = rng.choice(REWRITES) if rng.random() < 0.35 else ""
    data = rewrite(data, flags) if flags else data
    prefix = rng.choice([b""] * 8 + [b"junk\n", b"<html><script>\n", b"From: a\n\n", b"GIF89a\0\0"])
    return Variant(f"PDF: {title} {flags} {prefix!r}", prefix + data, ("qpdf",), is_locked="secret" in flags)


WRITERS = [pdf]
