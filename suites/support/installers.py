"""Writers for the formats whose own tools run only on Windows. The files are inert."""

import functools
import itertools
import struct
import uuid
import zlib
from collections.abc import Iterator


def ranrot(seed: int) -> Iterator[int]:
    """The key stream of AutoIt's format EA06."""
    state = []
    for _ in range(17):
        state.append(seed := (1 - seed * 0x53A9B4FB) & 0xFFFFFFFF)
    for step in itertools.count():
        one, other = state[-step % 17], state[(10 - step) % 17]
        state[-step % 17] = word = ((one << 9 | one >> 23) + (other << 13 | other >> 19)) & 0xFFFFFFFF
        if step >= 10 and step % 2 == 0:
            yield word >> 24


@functools.cache
def key_stream(seed: int, size: int) -> bytes:
    return bytes(itertools.islice(ranrot(seed), size))


def xor(data: bytes, key: bytes) -> bytes:
    return (int.from_bytes(data) ^ int.from_bytes(key[: len(data)])).to_bytes(len(data))


def enciphered(data: bytes, seed: int) -> bytes:
    """Every entry has the same key, so it is made once for all sizes up to a power of two."""
    return xor(data, key_stream(seed, 1 << len(data).bit_length()))


def autoit_entry(tag: str, data: bytes) -> bytes:
    """The data is compressed as literals alone."""
    groups = (data[at : at + 8].ljust(8) for at in range(0, len(data), 8))
    bits = b"".join(sum((256 | byte) << 63 - 9 * n for n, byte in enumerate(group)).to_bytes(9) for group in groups)
    packed, entry = b"EA06" + struct.pack(">I", len(data)) + bits, enciphered(b"FILE", 0x18EE)
    for text, mask, seed in ((tag, 0xADBC, 0xB33F), ("source", 0xF820, 0xF479)):
        entry += struct.pack("<I", len(text) ^ mask) + enciphered(text.encode("utf-16le"), seed + len(text))
    entry += struct.pack("<B3I16x", 1, len(packed) ^ 0x87BC, len(data) ^ 0x87BC, zlib.adler32(packed) ^ 0xA685)
    return entry + enciphered(packed, 0x2477)


def autoit(text: str, files: bytes = b"") -> bytes:
    """An .a3x file whose script is `MsgBox("text")`. `files` are further entries."""
    string = struct.pack(f"<BI{len(text)}H", 0x36, len(text), *(ord(letter) ^ len(text) for letter in text))
    script = autoit_entry(">>>AUTOIT SCRIPT<<<", struct.pack("<IBIB", 1, 1, 249, 0x47) + string + b"\x48\x7f")
    return bytes.fromhex("a3484bbe986c4aa9994c530a86d6487d") + b"AU3!EA06" + bytes(16) + script + files + b"AU3!EA06"


def installshield_wrapper(files: dict[str, bytes]) -> bytes:
    """The overlay of a setup.exe that wraps an MSI package."""
    overlay = struct.pack("<14sH30x", b"InstallShield", len(files))
    for name, data in files.items():
        key = bytes(byte ^ b"\x13\x35\x86\x07"[at % 4] for at, byte in enumerate(name.encode()))
        packed = zlib.compress(data)
        masked = xor(packed, (key * 1024)[:1024] * (1 + len(packed) // 1024))
        stored = masked.translate(bytes(~(byte >> 4 | byte << 4) & 255 for byte in range(256)))
        overlay += struct.pack("<260sI4xI8xH30x", name.encode(), 6, len(stored), 1) + stored
    return overlay


def installshield_cabinet(data: bytes) -> bytes:
    """A data2.cab of one file."""
    chunks = (zlib.compress(data[at : at + 32768], wbits=-15) for at in range(0, len(data), 32768))
    header = struct.pack("<4s5I", b"ISc(", 0x1009500, 0, 512, 0, 512).ljust(512, b"\0")
    return header + b"".join(struct.pack("<H", len(chunk)) + chunk for chunk in chunks)


def onenote(files: list[bytes]) -> bytes:
    """A section with these attachments and no pages."""
    kind, store, start, end = (
        uuid.UUID(text).bytes_le
        for text in (
            "7B5C52E4-D88C-4DA7-AEB1-5378D02996D3",
            "109ADD3F-911B-49F5-A5D0-1791EDC8AED8",
            "BDE316E7-2665-4511-A4C4-8D4D0B7A9EAC",
            "71FBA722-0F79-4A0B-BB13-899256426B24",
        )
    )
    objects = (start + struct.pack("<Q12x", len(data)) + data + bytes((4 - len(data)) % 8) + end for data in files)
    return (kind + bytes(32) + store).ljust(1024, b"\0") + b"".join(objects)
