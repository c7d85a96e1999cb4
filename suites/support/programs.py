"""Inert programs for packers to pack: headers and tables as linkers write them, around code that only looks real."""

import random
import struct
import subprocess
import tempfile
from pathlib import Path

PAGE = 0x1000
SECTOR = 0x200
# The ELF machine number, the width of an address and the byte order.
MACHINES = {
    "i386": (3, 4, "<"),
    "amd64": (62, 8, "<"),
    "arm": (40, 4, "<"),
    "armeb": (40, 4, ">"),
    "arm64": (183, 8, "<"),
    "mips": (8, 4, ">"),
    "mipsel": (8, 4, "<"),
    "powerpc": (20, 4, ">"),
    "ppc64le": (21, 8, "<"),
}


def code(machine: str, size: int) -> bytes:
    """Filler with the calls and jumps that a packer's filters rewrite."""
    rng, out = random.Random(size), bytearray()
    order = MACHINES[machine][2]
    while len(out) < size - 16:
        distance = rng.randrange(8) * (size // 32) * 4 - len(out)
        if machine in ("i386", "amd64"):
            opcode = rng.choice([b"\xe8", b"\xe8", b"\xe9", b"\x0f\x84"])
            out += rng.choice([b"\x55\x8b\xec\x50", b"\x31\xc0\x90"]) * 2 + opcode
            out += struct.pack("<i", distance - 16)
        else:
            call = {"arm": 0xEB000000 | distance // 4 & 0xFFFFFF, "arm64": 0x94000000 | distance // 4 & 0x3FFFFFF}
            word = call.get(machine.removesuffix("eb"), 0x48000001 | distance & 0x3FFFFFC)
            out += struct.pack(order + "3I", 0x60000000, 0x60000000, word)
    return bytes(out).ljust(size, b"\x90")


def elf(machine: str, data: bytes, code_size: int = 6000) -> bytes:
    """A static program with code, data, a gap between the two and bytes after them."""
    number, word, order = MACHINES[machine]
    header_size, entry_size, base = 40 + 3 * word, 8 + 6 * word, 0x8040000
    text = code(machine, code_size)
    text_end = header_size + 2 * entry_size + len(text)
    data_start = text_end + 0x100 & ~15

    def segment(offset: int, address: int, size: int, flags: int) -> bytes:
        if word == 4:
            return struct.pack(order + "8I", 1, offset, address, address, size, size, flags, 0x10000)
        return struct.pack(order + "2I6Q", 1, flags, offset, address, address, size, size, 0x10000)

    head = bytes([0x7F, *b"ELF", word // 4, 1 if order == "<" else 2, 1, 3]).ljust(16, b"\0")
    fields = order + "HHI" + ("3I" if word == 4 else "3Q") + "I6H"
    flags = {40: 0x5000000, 21: 2}.get(number, 0)
    entry = base + text_end - len(text)
    head += struct.pack(fields, 2, number, 1, entry, header_size, 0, flags, header_size, entry_size, 2, 0, 0, 0)
    head += segment(0, base, text_end, 5) + segment(data_start, base + 0x10000 + data_start, len(data), 6)
    return (head + text).ljust(data_start, b"g") + data + b"after the segments\n" * 8


def library(data: bytes) -> bytes:
    """A shared library, as gcc links it."""
    functions = "".join(f"int f{n}(int x) {{ return f{n - 1}(x) + f{n // 2}(x * {n}); }}\n" for n in range(1, 150))
    source = f"const char data[] = {{{','.join(map(str, data))}}};\nint f0(int x) {{ return data[x]; }}\n"
    source += functions.replace("int f", "static int f") + "int last(int x) { return f149(x); }\n"
    with tempfile.TemporaryDirectory() as folder:
        command = ["gcc", "-s", "-shared", "-fPIC", "-xc", "-", "-o", f"{folder}/out"]
        subprocess.run(command, input=source.encode(), check=True)
        return Path(folder, "out").read_bytes()


def imports(address: int, word: int) -> bytes:
    """Two libraries, in an order that UPX changes. One is also used by ordinal."""
    slots, names = address + 60, address + 60 + 6 * word
    text = b"\0\0ExitProcess\0\0\0GetTickCount\0\0\0\0connect\0WS2_32.dll\0\0KERNEL32.DLL\0"
    table = struct.pack("<12x2I12x2I20x", names + 40, slots, names + 52, slots + 3 * word)
    thunks = [names + 30, 1 << 8 * word - 1 | 115, 0, names, names + 14, 0]
    return table + b"".join(thunk.to_bytes(word, "little") for thunk in thunks) + text


def exports(address: int, function: int) -> bytes:
    table = struct.pack("<12x7I", address + 50, 1, 1, 1, address + 40, address + 44, address + 48)
    return table + struct.pack("<IIH", function, address + 61, 0) + b"sample.dll\0Start\0"


def resources(address: int) -> bytes:
    """Raw data, which UPX compresses, and a manifest, which it moves."""

    def directory(*entries: int) -> bytes:
        return struct.pack(f"<14xH{len(entries)}I", len(entries) // 2, *entries)

    below = 1 << 31
    tree = directory(10, below | 32, 24, below | 96)
    for start, offset in ((32, 160), (96, 224)):
        tree += directory(1, below | start + 24) + directory(1033, start + 48)
        tree += struct.pack("<II8x", address + offset, 64)
    return tree + b"raw data".ljust(64, b".") + b"<assembly/>".ljust(64)


def pe(word: int, data: bytes, *, is_library: bool = False, code_size: int = 6144) -> bytes:
    """A program whose code is its second section, with imports, resources and relocations, and exports in a DLL."""
    base, text = 0x400000 if word == 4 else 0x140000000, code("i386", code_size)
    text_at = PAGE + -(-len(data) // PAGE) * PAGE
    pointers_at = text_at + -(-len(text) // PAGE) * PAGE
    imports_at, exports_at, resources_at, relocations_at = (pointers_at + PAGE * n for n in range(1, 5))
    pointers = b"".join((base + text_at + 16 * n).to_bytes(word, "little") for n in range(4))
    kind = 3 if word == 4 else 10
    relocations = struct.pack("<II4H", pointers_at, 16, *(kind << 12 | word * n for n in range(4)))
    sections = [
        (b".rdata", PAGE, data, 0x40000040),
        (b".text", text_at, text, 0x60000020),
        (b".data", pointers_at, pointers, 0xC0000040),
        (b".idata", imports_at, imports(imports_at, word), 0xC0000040),
        (b".edata", exports_at, exports(exports_at, text_at), 0x40000040),
        (b".rsrc", resources_at, resources(resources_at), 0x40000040),
        (b".reloc", relocations_at, relocations, 0x42000040),
    ]
    directories = [exports_at * is_library, 67 * is_library, imports_at, 60, resources_at, 288, 0, 0, 0, 0]
    optional = struct.pack("<H2xI8xII", 0x10B if word == 4 else 0x20B, len(text), text_at + 16, text_at)
    optional += struct.pack("<II", PAGE, base) if word == 4 else struct.pack("<Q", base)
    optional += struct.pack("<IIH6xH6xII4xHH", PAGE, SECTOR, 4, 4, relocations_at + PAGE, 0x400, 3, 0x40)
    optional += bytes(4 * word) + struct.pack("<4xI12I80x", 16, *directories, relocations_at, 16)
    flags = (0x102 if word == 4 else 0x22) | 0x2000 * is_library
    head = b"MZ".ljust(0x18, b"\0") + b"\x40".ljust(0x24, b"\0") + struct.pack("<I", 0x80).ljust(0x44, b"\0")
    head += struct.pack("<4sHH12xHH", b"PE", 0x14C if word == 4 else 0x8664, len(sections), len(optional), flags)
    head, body = head + optional, b""
    for name, address, content, access in sections:
        stored = content + bytes(-len(content) % SECTOR)
        head += struct.pack("<8s4I12xI", name, len(content), address, len(stored), 0x400 + len(body), access)
        body += stored
    return head.ljust(0x400, b"\0") + body


def upx(tool: Path, program: bytes, *flags: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "program")).write_bytes(program)
        path.chmod(0o755)
        subprocess.run([tool, "-qqq", *flags, path], check=True)
        return path.read_bytes()


def disguised(packed: bytes) -> bytes:
    """A packed program as malware has it, without the names and the header that `upx -d` needs."""
    if packed.startswith(b"MZ"):
        at = packed.index(b"UPX!")
        return (packed[:at] + bytes(32)).replace(b"UPX", b".xy") + packed[at + 32 :]
    at = packed.index(b"UPX!")
    return (packed[:at] + bytes(20) + packed[at + 20 : -36]).replace(b"UPX!", b"YTS\x99") + bytes(36)


def nsis(files: dict[str, bytes], settings: str, commands: str = "", *, is_installed: bool = True) -> bytes:
    """An installer of these files, as makensis writes it. `commands` can name each by its position."""
    with tempfile.TemporaryDirectory() as folder:
        lines = [settings, "OutFile out.exe", "Section", "SetOutPath $INSTDIR"]
        for number, (name, data) in enumerate(files.items()):
            Path(folder, str(number)).write_bytes(data)
            if is_installed:
                lines.append(f'File "/oname={name}" {number}')
        Path(folder, "in.nsi").write_text("\n".join([*lines, commands, "SectionEnd", ""]), "utf-8")
        subprocess.run(["makensis", "-V1", "-INPUTCHARSET", "UTF8", "in.nsi"], cwd=folder, check=True)
        return Path(folder, "out.exe").read_bytes()


def pyinstaller(text: bytes, files: dict[str, bytes]) -> bytes:
    """A program as pyinstaller writes it, with these files and a module that has this text, but without Python."""
    spec = (
        "from PyInstaller.building.api import EXE, PYZ\n"
        "modules = PYZ([('helper', 'helper.py', 'PYMODULE')])\n"
        f"files = [(name, name, 'DATA') for name in {list(files)}]\n"
        "EXE(modules, [('main', 'main.py', 'PYSOURCE')], files, name='out')\n"
    )
    sources = {"helper.py": f"TEXT = {text * 3!r}\n", "main.py": "import helper\n", "in.spec": spec}
    with tempfile.TemporaryDirectory() as folder:
        for name, data in (files | {name: source.encode() for name, source in sources.items()}).items():
            Path(folder, name).write_bytes(data)
        subprocess.run(["pyinstaller", "--log-level=ERROR", "in.spec"], cwd=folder, check=True)
        return Path(folder, "dist", "out").read_bytes()
