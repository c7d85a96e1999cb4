"""What independent programs extract from a file: Python's `email`, qpdf, 7z, bsdtar and oletools."""

import base64
import email
import email.errors
import email.message
import io
import json
import logging
import mailbox
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import msoffcrypto
import olefile
from oletools import oleobj, olevba, rtfobj

OLE_MAGIC = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
DEFAULT_PASSWORDS = ("VelvetSweatshop", "/01Hannes Ruescher/01")
IMAGE_CODECS = ("/DCTDecode", "/JPXDecode", "/CCITTFaxDecode", "/JBIG2Decode")
PATIENCE = 300

logging.disable(logging.CRITICAL)


@dataclass
class Extracted:
    """`is_whole` says that the reader knows the file and has no complaint: it is not damaged, split or locked."""

    members: list[bytes] = field(default_factory=list)
    is_whole: bool = False
    is_locked: bool = False


def require(*programs: str) -> None:
    if missing := [program for program in programs if not shutil.which(program)]:
        raise SystemExit(f"install {', '.join(missing)}")


def run(*command: str | Path) -> subprocess.CompletedProcess[bytes]:
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=PATIENCE)


def messages(path: Path) -> Iterator[email.message.Message]:
    data = path.read_bytes()
    if data.startswith(b"From ") and path.suffix != ".eml":
        box = mailbox.mbox(path, create=False)
        yield from (email.message_from_bytes(box.get_bytes(key)) for key in box.keys())
        box.close()
    else:
        yield email.message_from_bytes(data)


def python_email(path: Path) -> Extracted:
    found = Extracted(is_whole=True)
    for part in (part for message in messages(path) for part in message.walk()):
        kind, smime = part.get_content_type(), str(part.get_param("smime-type", ""))
        found.is_locked |= kind in ("message/partial", "application/pgp-encrypted") or "enveloped" in smime.lower()
        content = None if part.is_multipart() else part.get_payload(decode=True)
        # What it cannot decode, it gives back as it is.
        if any(isinstance(defect, email.errors.InvalidBase64LengthDefect) for defect in part.defects):
            found.is_whole = False
        elif content:
            found.members.append(content)
    return found


def qpdf(path: Path) -> Extracted:
    done = run("qpdf", "--json", "--json-key=qpdf", "--json-stream-data=inline", "--decode-level=specialized", path)
    if done.returncode not in (0, 3):
        return Extracted(is_locked=b"invalid password" in done.stderr)
    found = Extracted(is_whole=done.returncode == 0)
    for item in json.loads(done.stdout.decode(errors="replace"), strict=False)["qpdf"][1].values():
        stream = item.get("stream")
        if stream and stream["dict"].get("/Filter") in (None, *IMAGE_CODECS, *([name] for name in IMAGE_CODECS)):
            found.members.append(base64.b64decode(stream.get("data", "")))
        found.members.extend(scripts(item.get("value")))
    return found


def scripts(value: object) -> Iterator[bytes]:
    if isinstance(value, dict) and isinstance(script := value.get("/JS"), str):
        if script.startswith("b:"):
            yield bytes.fromhex(script[2:])
        elif script.startswith("u:") and script.isascii():
            yield script[2:].encode()
    for inner in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from scripts(inner)


def extracted_by(command: Callable[[str], tuple[str | Path, ...]]) -> Extracted:
    with tempfile.TemporaryDirectory() as folder:
        done = run(*command(folder))
        said = done.stdout + done.stderr
        files = [path for path in Path(folder).rglob("*") if not path.is_symlink() and path.is_file()]
        # After an error, a file that was written may be a part of a member, or noise.
        members = [path.read_bytes() for path in files] if done.returncode == 0 else []
    is_locked = bool(
        re.search(rb"(?i)wrong password|passphrase|encrypted (archive|file)|missing volume|multivolume = \+", said)
    )
    return Extracted(members, done.returncode == 0 and b"WARNING" not in said, is_locked and done.returncode != 0)


def seven_zip(path: Path) -> Extracted:
    # It also splits programs into their sections and takes text for hash lists, which is not unpacking.
    others = ("-stxPE", "-stxELF", "-stxHash", "-stxBase64")
    return extracted_by(lambda folder: ("7z", "x", "-y", "-aou", "-bsp0", "-p-", *others, f"-o{folder}", path))


def bsdtar(path: Path) -> Extracted:
    return extracted_by(lambda folder: ("bsdtar", "-x", "-f", path, "-C", folder, "--passphrase", "-"))


def packaged(stream: bytes) -> list[bytes]:
    return [oleobj.OleNativeStream(stream).data]


def macros(data: bytes) -> list[bytes]:
    """The source of each module, which olevba decodes from its code page, so only ASCII can be compared."""
    parser = olevba.VBA_Parser("sample", data=data)
    parser.no_xlm = parser.disable_pcode = True
    return [code.encode() for _, _, _, code in parser.extract_all_macros() if code.isascii()]


def attempt(read: Callable[[bytes], list[bytes]], data: bytes) -> list[bytes]:
    """These readers raise anything at all on input that they do not know."""
    try:
        return read(data)
    except Exception:
        return []


def decrypted(data: bytes) -> Extracted:
    for password in DEFAULT_PASSWORDS:
        try:
            document, plain = msoffcrypto.OfficeFile(io.BytesIO(data)), io.BytesIO()
            document.load_key(password=password)
            document.decrypt(plain)
        except Exception:
            continue
        return Extracted([plain.getvalue()], is_whole=True)
    return Extracted(is_locked=True)


def is_encrypted(data: bytes, names: set[str]) -> bool:
    if names & {"encryptedpackage", "encryptedsummary", "\tdrmcontent"}:
        return True
    try:
        return msoffcrypto.OfficeFile(io.BytesIO(data)).is_encrypted()
    except Exception:
        return False


def oletools(path: Path) -> Extracted:
    data = path.read_bytes()
    if data.startswith(b"{\\rt"):
        parser = rtfobj.RtfObjParser(data)
        parser.parse()
        return Extracted([each.olepkgdata or each.oledata or each.rawdata for each in parser.objects], is_whole=True)
    if not data.startswith(OLE_MAGIC):
        return Extracted(attempt(macros, data))
    try:
        file = olefile.OleFileIO(io.BytesIO(data), raise_defects=olefile.DEFECT_FATAL)
        streams = [(name[-1].lower(), file.openstream(name).read()) for name in file.listdir()]
    except Exception:
        return Extracted()
    if is_encrypted(data, {name for name, _ in streams}):
        return decrypted(data)
    found = Extracted([content for _, content in streams] + attempt(macros, data), is_whole=not file.parsing_issues)
    for content in (content for name, content in streams if name == "\x01ole10native"):
        found.members += attempt(packaged, content)
    return found
