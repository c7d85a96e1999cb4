"""Writers of seeded containers around a payload. Each module has a list of them, `WRITERS`."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random


@dataclass
class Variant:
    """`readers` names the functions of `support.readers` that may open it."""

    title: str
    data: bytes
    readers: tuple[str, ...]
    # It needs a secret, or other files, so `incomplete` is the right verdict.
    is_locked: bool = False


Writer = Callable[[Random, bytes], Variant]


def pieces(data: bytes, size: int) -> list[bytes]:
    return [data[start : start + size] for start in range(0, len(data), size)]
