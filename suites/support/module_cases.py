"""Builds the executables that tests/it/yara/modules.txt describes. That file explains its notation."""

from pathlib import Path

TESTS = Path(__file__).resolve().parents[2] / "tests"


def encoded(item: str) -> bytes:
    kind, _, value = item.partition(":")
    if kind in ("t", "u"):
        return value.replace("^", "\0").encode("utf-16-le" if kind == "u" else "utf-8")
    if kind == "x":
        return bytes.fromhex(value)
    order = "big" if kind.startswith("b") else "little"
    return b"".join(int(number, 16).to_bytes(int(kind.lstrip("b")), order) for number in value.split(","))


def read() -> list[tuple[bytes, list[tuple[str, bool]]]]:
    """Each file, with the conditions about it and their answers."""
    files: dict[str, tuple[bytearray, list[tuple[str, bool]]]] = {}
    for line in (TESTS / "it/yara/modules.txt").read_text().splitlines():
        word, _, rest = line.partition(" ")
        if word == "file":
            name, _, origin = rest.partition(" from ")
            start = files[origin][0] if origin in files else (TESTS / origin).read_bytes() if origin else b""
            data, checks = files[name] = (bytearray(start), [])
        elif word.startswith("@"):
            at, content = int(word[1:], 16), b"".join(map(encoded, rest.split()))
            data += bytes(max(0, at + len(content) - len(data)))
            data[at : at + len(content)] = content
        elif word in ("yes", "no"):
            checks.append((rest, word == "yes"))
    return [(bytes(data), checks) for data, checks in files.values()]
