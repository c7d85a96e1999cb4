"""Writes OLE2 compound files of up to 6 MB."""

import struct

from . import pieces

END, FREE, TABLE = 0xFFFFFFFE, 0xFFFFFFFF, 0xFFFFFFFD
Tree = dict[str, "bytes | Tree"]


class Sectors:
    def __init__(self, size: int) -> None:
        self.size, self.data, self.table = size, b"", []

    def add(self, content: bytes) -> int:
        first, count = len(self.table), -(-len(content) // self.size)
        self.data += content.ljust(count * self.size, b"\0")
        self.table += [*range(first + 1, first + count), END][:count]
        return first if count else END

    def packed_table(self) -> bytes:
        return b"".join(
            part.ljust(512, b"\xff") for part in pieces(struct.pack(f"<{len(self.table)}I", *self.table), 512)
        )


def record(options: int, kind: int, data: bytes) -> bytes:
    """A record of PowerPoint or of a drawing."""
    return struct.pack("<HHI", options, kind, len(data)) + data


def entry(name: str, kind: int, right: int, child: int, first: int, size: int) -> bytes:
    return struct.pack(
        "<64sHBB3I36xIQ", name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, FREE, right, child, first, size
    )


def compound(root: Tree) -> bytes:
    sectors, mini, entries = Sectors(512), Sectors(64), [b""]

    def add(tree: Tree) -> int:
        """The entries of a storage become a chain of right siblings. Gives the first."""
        right = FREE
        for name in sorted(tree, key=lambda name: (len(name), name.upper()), reverse=True):
            if isinstance(item := tree[name], dict):
                entries.append(entry(name, 1, right, add(item), 0, 0))
            else:
                entries.append(
                    entry(name, 2, right, FREE, (mini if len(item) < 4096 else sectors).add(item), len(item))
                )
            right = len(entries) - 1
        return right

    child = add(root)
    entries[0] = entry("Root Entry", 5, FREE, child, sectors.add(mini.data), len(mini.data))
    directory, mini_table = sectors.add(b"".join(entries)), sectors.add(mini.packed_table())
    used = len(sectors.table)
    count = used // 127 + 1
    sectors.table += [TABLE] * count
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack("<16x5H10x", 0x3E, 3, 0xFFFE, 9, 6)
    header += struct.pack("<8I", count, directory, 0, 4096, mini_table, len(mini.packed_table()) // 512, END, 0)
    header += struct.pack(f"<{count}I", *range(used, used + count))
    return header.ljust(512, b"\xff") + sectors.data + sectors.packed_table().ljust(512 * count, b"\xff")
