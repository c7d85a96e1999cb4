"""Documents with a default password or with a secret one."""

import io
import zipfile
from random import Random

from . import Variant, locks, pieces
from .compound import record
from .office import START_OF_WORKBOOK, with_object


def zipped(members: dict[str, bytes], compressed: bool = True) -> bytes:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED if compressed else zipfile.ZIP_STORED)
    return buffer.getvalue()


def encrypted(rng: Random, payload: bytes) -> Variant:
    is_locked = rng.random() < 0.3
    excel, slides = ("secret", "secret") if is_locked else ("VelvetSweatshop", "/01Hannes Ruescher/01")
    picture = record(0x6E00, 0xF01E, bytes(17) + payload)
    records = [START_OF_WORKBOOK, *zip([0xEB] + [0x3C] * 999, pieces(picture, 8224), strict=False), (0xA, b"")]
    package = zipped({"[Content_Types].xml": b"<Types/>", "xl/a.bin": payload})
    objects = [record(0xF, 1000, b""), record(0, 0x1011, with_object(payload))]
    manifest = (
        b'<m:manifest xmlns:m="urn:oasis:names:tc:opendocument:xmlns:manifest:1.0"><m:encryption-data/></m:manifest>'
    )
    forms = {
        "workbook": lambda: locks.workbook(records, excel, rng.choice([None, 0, 40, 128])),
        "standard package": lambda: locks.standard_package(package, excel),
        "agile package": lambda: locks.agile_package(package, excel),
        "presentation": lambda: locks.presentation(objects, b"picture", slides),
        "Word": lambda: locks.word(picture, "secret", rng.choice([0, 128])),
        "ODF": lambda: zipped({"content.xml": locks.rc4(b"secret", payload), "META-INF/manifest.xml": manifest}),
    }
    title = rng.choice(["workbook", "workbook", *forms])
    return Variant(f"encrypted: {title}", forms[title](), ("oletools",), is_locked or title in ("Word", "ODF"))


WRITERS = [encrypted]
