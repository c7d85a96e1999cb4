"""Office documents in their binary, XML and MHT forms, RTF, HWP, Outlook messages and `data:` URIs."""

import base64
import struct
import urllib.parse
import zlib
from random import Random

from . import Variant, pieces
from .compound import Tree, compound, record
from .mail import compressed_rtf

OLE = ("oletools", "seven_zip")
START_OF_WORKBOOK = (0x809, b"\0\6\5\0" + bytes(12))


def packaged(payload: bytes) -> bytes:
    data = b"\2\0a\0C:\\a\0" + struct.pack("<HHI5sI", 0, 3, 5, b"C:\\a\0", len(payload)) + payload
    return struct.pack("<I", len(data)) + data


def with_object(payload: bytes) -> bytes:
    return compound({"\1Ole10Native": packaged(payload)})


def vba_compressed(data: bytes) -> bytes:
    """Every byte is a literal. Only the last chunk may be short, so the others are stored as they are."""
    *whole, last = pieces(data + b" " * (-len(data) % 4096 if len(data) % 4096 > 3600 else 0), 4096)
    tokens = b"".join(b"\0" + eight for eight in pieces(last, 8))
    ending = b"\xff\x3f" + last if len(last) == 4096 else struct.pack("<H", 0xB000 | len(tokens) - 1) + tokens
    return b"\1" + b"".join(b"\xff\x3f" + chunk for chunk in whole) + ending


def project(rng: Random, source: bytes) -> Tree:
    offset, wide = rng.randrange(900), "M".encode("utf-16-le")
    records = [
        *[
            (1, b"\1\0\0\0"),
            (2, b"\x09\4\0\0"),
            (0x14, b"\x09\4\0\0"),
            (3, b"\xe4\4"),
            (4, b"P"),
            (5, b""),
            (0x40, b""),
        ],
        *[(6, b""), (0x3D, b""), (7, bytes(4)), (8, bytes(4)), (9, bytes(6)), (0xC, b""), (0x3C, b""), (0xF, b"\1\0")],
        *[(0x13, b"\xff\xff"), (0x19, b"M"), (0x47, wide), (0x1A, b"M"), (0x32, wide), (0x1C, b""), (0x48, b"")],
        *[
            (0x31, struct.pack("<I", offset)),
            (0x1E, bytes(4)),
            (0x2C, b"\xff\xff"),
            (0x21, b""),
            (0x2B, b""),
            (0x10, b""),
        ],
    ]
    directory = b"".join(struct.pack("<HI", kind, 4 if kind == 9 else len(data)) + data for kind, data in records)
    streams = {"_VBA_PROJECT": b"\xcc\x61\xff\xff\0\0\0", "dir": vba_compressed(directory)}
    return {"PROJECT": b"Module=M\r\n", "VBA": streams | {"M": bytes(offset) + vba_compressed(source)}}


def binary(rng: Random, payload: bytes) -> Variant:
    stored = struct.pack("<I", len(with_object(payload))) + zlib.compress(with_object(payload))
    shapes = [b"", record(0xF, 1064, b"PK\3\4 not records"), record(0xF, 1000, b"odd"), record(0, 7, rng.randbytes(99))]
    metafile = record(0x3D40, 0xF01A, bytes(49) + b"\xfe" + zlib.compress(payload))
    drawing = [START_OF_WORKBOOK, *zip([0xEB] + [0x3C] * 9999, pieces(metafile, 90), strict=False), (0xA, b"")]
    hwp = (b"HWP Document File".ljust(32, b"\0") + b"\0\3\0\5\1").ljust(256, b"\0")
    forms = {
        "object": {"ObjectPool": {"_1": {"\1Ole10Native": packaged(payload)}}},
        "macros": {rng.choice(["Macros", "_VBA_PROJECT_CUR"]): project(rng, payload)},
        "slides": {"PowerPoint Document": rng.choice(shapes) + record(0x10, 0x1011, stored)},
        "picture": {rng.choice(["Pictures", "Data"]): metafile},
        "drawing": {"Workbook": b"".join(struct.pack("<HH", kind, len(data)) + data for kind, data in drawing)},
        "HWP": {"FileHeader": hwp, rng.choice(["BinData", "Scripts"]): {"A": zlib.compress(payload, wbits=-15)}},
        "Outlook body": {"__substg1.0_10090102": compressed_rtf(payload)},
        "Outlook attachment": {"__attach_version1.0_#00000000": {"__substg1.0_37010102": payload}},
    }
    title, tree = rng.choice(list(forms.items()))
    return Variant(f"OLE2: {title}", compound(tree), OLE)


def saved_as_text(rng: Random, payload: bytes) -> Variant:
    inner = rng.choice([compound(project(rng, payload)), with_object(payload)])
    header = b"ActiveMime\0\0\1\xf0\4\0\0\0\xff\xff\xff\xff\0\0\7\xf0\0\0\0\0\4\0\0\0".ljust(50, b"\0")
    active = base64.encodebytes(header + zlib.compress(inner)).decode()
    plain = base64.encodebytes(rng.choice([inner, payload])).decode().replace("\n", rng.choice(["\n", "&#13;\n", ""]))
    forms = {
        "Word 2003": '<w:wordDocument xmlns:w="http://schemas.microsoft.com/office/word/2003/wordml">'
        f'<w:binData w:name="editdata.mso">{rng.choice([active, plain])}</w:binData></w:wordDocument>',
        "Excel 2003": f'<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet">'
        f"<binData>{plain}</binData></Workbook>",
        "Flat OPC": '<pkg:package xmlns:pkg="http://schemas.microsoft.com/office/2006/xmlPackage">'
        '<pkg:part pkg:name="/word/vbaProject.bin" pkg:contentType="application/vnd.ms-office.vbaProject">'
        f"<pkg:binaryData>{plain}</pkg:binaryData></pkg:part></pkg:package>",
        "flat ODF": f'<o:document xmlns:o="urn:oasis"><o:binary-data>{plain}</o:binary-data></o:document>',
    }
    title, body = rng.choice([*forms.items(), ("MHT", "")])
    if title == "MHT":
        text = "MIME-Version: 1.0\nContent-Type: multipart/related; boundary=b\n\n--b\nContent-Location: editdata.mso\n"
        text += f"Content-Transfer-Encoding: base64\nContent-Type: application/x-mso\n\n{active}--b--\n"
        return Variant("MHT", rng.choice([b"", b"junk in front\n"]) + text.encode(), ("oletools",))
    data = f'<?xml version="1.0"?>\n{body}'.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16"]))
    return Variant(f"XML: {title}", data, ("oletools",))


def rtf(rng: Random, payload: bytes) -> Variant:
    data = struct.pack("<3I8s2I", 0x501, 2, 8, b"Package\0", 0, 0) + packaged(payload)
    junk = [b" ", b"\r\n", b"\\par ", b"{}", b"{\\*\\comment ab}", b"{\\info cd}", b"\\fs-20 ", b"zz", b"{\\*\\odd ef}"]
    strewn = rng.sample(junk, rng.randrange(4)) + [b""]
    text = b""
    for piece in pieces(data, rng.choice([7, 40, 5000])):
        digits, cut = piece.hex().encode(), rng.randrange(2 * len(piece))
        text += (
            b"\\bin%d %s" % (len(piece), piece)
            if rng.random() < 0.1
            else digits[:cut] + rng.choice(strewn) + digits[cut:]
        )
    if rng.random() < 0.2:
        return Variant("RTF: picture", b"{\\rtf1{\\pict\\pngblip %s}}" % payload.hex("\n", 32).encode(), ())
    return Variant(f"RTF: {strewn}", b"{\\rtf1{\\object\\objemb{\\*\\objdata %s}}}" % text, ("oletools",))


def data_uri(rng: Random, payload: bytes) -> Variant:
    digits = base64.b64encode(payload).decode()
    uri = rng.choice([f"data:a/b;base64,{digits}", f"DATA:; base64,{digits}", f"data:,{urllib.parse.quote(payload)}"])
    forms = rng.choice([["{c}"], ["{c}"] * 9 + ["&#{n};", "&#x{n:x};"], ["{c}"] * 30 + ["{c}\n", "{c}&Tab;"]])
    # A percent escape is decoded after the references and the line breaks are gone.
    uri = "".join(rng.choice(forms).format(c=character, n=ord(character)) for character in uri)
    hosts = [
        '<html><a href="{}">a</a>',
        "<?xml version='1.0'?>\n<svg><image href='{}'/></svg>",
        '<embed src=" {}">',
        '<!DOCTYPE html><p style="background: url({})">',
    ]
    return Variant("data: URI", rng.choice(hosts).format(uri).encode(rng.choice(["utf-8"] * 5 + ["utf-16"])), ())


WRITERS = [binary] * 4 + [saved_as_text] * 3 + [rtf, rtf, data_uri, data_uri]
