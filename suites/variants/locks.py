"""Office's encryption, written from MS-OFFCRYPTO. msoffcrypto-tool, which oletools uses, is the independent reader."""

import hashlib
import io
import struct
from collections.abc import Callable

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from msoffcrypto.method.ecma376_agile import ECMA376Agile
from msoffcrypto.method.xor_obfuscation import DocumentXOR

from . import pieces
from .compound import compound, record

SALT, VERIFIER = bytes(range(16)), bytes(range(16, 32))
# Encrypts data with the key of a block.
Crypt = Callable[[int, bytes], bytes]


def rc4(key: bytes, data: bytes) -> bytes:
    state, j = list(range(256)), 0
    for i in range(256):
        j = (j + state[i] + key[i % len(key)]) % 256
        state[i], state[j] = state[j], state[i]
    output, i, j = bytearray(), 0, 0
    for byte in data:
        i = (i + 1) % 256
        j = (j + state[i]) % 256
        state[i], state[j] = state[j], state[i]
        output.append(byte ^ state[(state[i] + state[j]) % 256])
    return bytes(output)


def sha1(*parts: bytes) -> bytes:
    return hashlib.sha1(b"".join(parts)).digest()


def crypto_api_header(flags: int, algorithm: int, bits: int, verifier: bytes) -> bytes:
    header = struct.pack("<8I", flags, 0, algorithm, 0x8004, bits, 1, 0, 0) + b"\0\0"
    checks = struct.pack("<I", 16) + SALT + verifier[:16] + struct.pack("<I", 20) + verifier[16:]
    return struct.pack("<HHII", 4, 2, flags, len(header)) + header + checks


def rc4_scheme(password: str, bits: int) -> tuple[bytes, Crypt]:
    """The header and the cipher of CryptoAPI with a key of so many bits, or with 0 those of Office 97."""
    wide = password.encode("utf-16-le")

    def crypt(block: int, data: bytes) -> bytes:
        if bits:
            key = sha1(sha1(SALT, wide), struct.pack("<I", block))[: bits // 8]
            return rc4(key.ljust(16, b"\0") if bits == 40 else key, data)
        digest = hashlib.md5((hashlib.md5(wide).digest()[:5] + SALT) * 16).digest()
        return rc4(hashlib.md5(digest[:5] + struct.pack("<I", block)).digest(), data)

    if bits:
        return crypto_api_header(4, 0x6801, bits, crypt(0, VERIFIER + sha1(VERIFIER))), crypt
    return b"\1\0\1\0" + SALT + crypt(0, VERIFIER + hashlib.md5(VERIFIER).digest()), crypt


def in_blocks(crypt: Crypt, data: bytes, size: int) -> bytes:
    return b"".join(crypt(number, block) for number, block in enumerate(pieces(data, size)))


def workbook(records: list[tuple[int, bytes]], password: str, bits: int | None) -> bytes:
    """With no `bits`, it is obfuscated with XOR. The first record is left plain."""
    if bits is None:
        verifier = 0
        for byte in reversed(bytes([len(password)]) + password.encode()):
            verifier = (verifier >> 14 & 1 | verifier << 1 & 0x7FFF) ^ byte
        header = struct.pack("<3H", 0, DocumentXOR.create_xor_key_method1(password), verifier ^ 0xCE4B)
        array = DocumentXOR.create_xor_array_method1(password)
    else:
        header, crypt = rc4_scheme(password, bits)
        header = b"\1\0" + header
        mask = in_blocks(crypt, bytes(1024 + sum(4 + len(data) for _, data in records)), 1024)
    stream = b""
    for index, (kind, data) in enumerate([records[0], (0x2F, header), *records[1:]]):
        stream += struct.pack("<HH", kind, len(data))
        if index > 1 and bits is None:
            start = len(stream) + len(data)
            data = bytes((byte << 5 | byte >> 3) & 255 ^ array[(start + at) % 16] for at, byte in enumerate(data))
        elif index > 1:
            data = bytes(byte ^ mask[len(stream) + at] for at, byte in enumerate(data))
        stream += data
    return compound({"Workbook": stream})


def word(data: bytes, password: str, bits: int) -> bytes:
    header, crypt = rc4_scheme(password, bits)
    base = struct.pack("<6HHI", 0xA5EC, 0xC1, 0, 0, 0, 0x1300, 0xBF, len(header)).ljust(68, b"\0")
    main = base + in_blocks(crypt, bytes(600), 512)[68:]
    return compound({"WordDocument": main, "1Table": header, "Data": in_blocks(crypt, data, 512)})


def presentation(objects: list[bytes], picture: bytes, password: str) -> bytes:
    header, crypt = rc4_scheme(password, 128)
    stored = [crypt(number, each) for number, each in enumerate(objects, 1)] + [record(0xF, 0x2F14, header)]
    offsets = [sum(map(len, stored[:index])) for index in range(len(stored) + 1)]
    directory = record(0, 0x1772, struct.pack(f"<{len(stored) + 1}I", len(stored) << 20 | 1, *offsets[:-1]))
    edit = record(0, 0xFF5, struct.pack("<IHBB4IHHI", 0, 0, 0, 3, 0, offsets[-1], 1, len(stored), 1, 0, len(stored)))
    user = struct.pack("<3IHHBBHI", 20, 0xF3D1C4DF, offsets[-1] + len(directory), 0, 0x3F4, 3, 0, 0, 8)
    fields = [struct.pack("<HHI", 0x6E00, 0xF01E, 17 + len(picture)), bytes(16), b"\xff", picture]
    return compound(
        {
            "Current User": record(0, 0xFF6, user),
            "PowerPoint Document": b"".join(stored) + directory + edit,
            "Pictures": b"".join(crypt(0, field) for field in fields),
        }
    )


def standard_package(package: bytes, password: str) -> bytes:
    digest = sha1(SALT, password.encode("utf-16-le"))
    for number in range(50_000):
        digest = hashlib.sha1(number.to_bytes(4, "little") + digest).digest()
    key = sha1(bytes(byte ^ 0x36 for byte in sha1(digest, bytes(4)).ljust(64, b"\0")))[:16]

    def crypt(data: bytes) -> bytes:
        return Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(data + bytes(-len(data) % 16))

    info = crypto_api_header(0x24, 0x660E, 128, crypt(VERIFIER + sha1(VERIFIER)))
    return compound({"EncryptionInfo": info, "EncryptedPackage": struct.pack("<Q", len(package)) + crypt(package)})


def agile_package(package: bytes, password: str) -> bytes:
    info, key = ECMA376Agile.generate_encryption_parameters(password, SALT, 100)
    stored = ECMA376Agile.encrypt_payload(io.BytesIO(package), info.encryptedKey, key, info.keyData.saltValue)
    info.encryptedHmacKey, info.encryptedHmacValue = ECMA376Agile.generate_integrity_parameter(
        stored, info.keyData, key, info.keyData.saltValue
    )
    descriptor = info.getEncryptionDescriptorHeader() + info.toEncryptionDescriptor().encode()
    return compound({"EncryptionInfo": descriptor, "EncryptedPackage": stored})
