#!/usr/bin/env python3
"""Compares the fields and functions of YARA's modules with libyara and YARA-X, on executables and shortcuts and on
seeded mutations of their headers. Needs PyPI's `yara-python` and `yara-x`."""

import argparse
import datetime
import functools
import random
import struct
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import yara
import yara_x
from support import module_cases
from support.yara_peers import detections, report

MAGICS = {
    b"MZ": ("pe", "dotnet"),
    b"\x7fELF": ("elf",),
    b"L\0\0\0": ("lnk",),
    **dict.fromkeys((b"\xca\xfe\xba\xbe", b"\xcf\xfa\xed\xfe", b"\xce\xfa\xed\xfe", b"\xfe\xed\xfa"), ("macho",)),
}
CALLS = {
    "pe": """imphash() calculate_checksum() rva_to_offset(4200) rva_to_offset(64) section_index(1100)
        section_index(".rsrc") imports("kernel32.dll") imports(/32/,/^Get/) imports(2,/./,/./) exports_index(/a/)
        import_rva("KERNEL32.dll","GetLastError") rich_signature.toolid(258) language(9) locale(1033)
        is_32bit() is_64bit() exports(1)""".split(),
    "elf": ["import_md5()", "telfhash()"],
    "macho": """dylib_hash() entitlement_hash() export_hash() import_hash() symhash() file_index_for_arch(16777223)
        entry_point_for_arch(16777223,3) has_dylib("/usr/lib/libSystem.B.dylib")""".split(),
}
ENUMS = {"machine", "subsystem", "opthdr_magic", "type", "osabi", "bind", "visibility", "device"}
LNK_ENUMS = {"drive_type": "DriveType.", "show_command": "ShowCommand.", "item_type": "ShellItemType."}
IMPORTS = "".join(f'import "{name}" ' for name in ("pe", "dotnet", "elf", "macho", "lnk"))
# Only so small a file is mutated, and only so many entries of an array are compared beside its first and last.
MUTATED_BYTES = 200_000
ENTRIES = 2
# Every rule is tried on every file of a run, so the files are scanned this many at a time.
BATCH = 20

Value = int | bytes | None
Fields = dict[str, Value]


@functools.cache
def compiled(module: str) -> tuple[yara_x.Scanner, yara.Rules | None]:
    """Rules that log each call. PyPI's libyara has no `macho` or `lnk`."""
    rules = (
        f'rule r{n} {{ condition: console.log("{n}=", {module}.{call}) }}'
        for n, call in enumerate(CALLS.get(module, ()))
    )
    source = f'import "console" import "{module}" rule r {{ condition: true }} {" ".join(rules)}'
    return yara_x.Scanner(yara_x.compile(source)), yara.compile(source=source) if module in yara.modules else None


@functools.cache
def constant(name: str) -> int:
    logged: list[str] = []
    source = f'{IMPORTS} import "console" rule r {{ condition: console.log({name}) }}'
    scanner = yara_x.Scanner(yara_x.compile(source))
    scanner.console_log(logged.append)
    scanner.scan(b"")
    return int(logged[0])


def quoted(text: bytes) -> str:
    return '"' + "".join(chr(byte) if chr(byte).isalnum() and byte < 128 else f"\\x{byte:02x}" for byte in text) + '"'


def leaves(path: str, tree: object, is_yara_x: bool) -> Iterator[tuple[str, Value]]:
    """The expressions for the values in a module's output, with those values."""
    module, name = path.partition(".")[0], path.rpartition(".")[2]
    if name == "version_info":
        for key, value in tree.items():
            yield from leaves(f"{path}[{quoted(key.encode())}]", value, False)
    elif isinstance(tree, dict):
        for key, value in tree.items():
            if key[0].islower() and key != "module":
                yield from leaves(f"{path}.{key}", value, is_yara_x)
    elif isinstance(tree, list) and tree:
        yield f"{path}.len()", len(tree)
        for index in {0, len(tree) - 1, *random.Random(len(tree)).choices(range(len(tree)), k=ENTRIES)}:
            yield from leaves(f"{path}[{index}]", tree[index], is_yara_x)
    elif isinstance(tree, str) and is_yara_x and module != "dotnet" and (name in ENUMS or name in LNK_ENUMS):
        yield path, constant(f"{module}.{LNK_ENUMS.get(name, '')}{tree}")
    elif isinstance(tree, datetime.datetime):
        yield path, int(tree.timestamp())
    elif isinstance(tree, str | bytes):
        yield path, tree.encode() if isinstance(tree, str) else tree
    elif isinstance(tree, int):
        yield path, (tree + 2**63) % 2**64 - 2**63


def call_results(module: str, logged: list[str]) -> Fields:
    results: Fields = dict.fromkeys(f"{module}.{call}" for call in CALLS.get(module, ()))
    for number, _, text in (line.partition("=") for line in logged):
        text = {"true": "1", "false": "0"}.get(text, text)
        results[f"{module}.{CALLS[module][int(number)]}"] = int(text) if 0 < len(text) < 20 else text.encode()
    return results


def ask_peers(module: str, data: bytes) -> tuple[Fields, Fields | None]:
    """The fields as YARA-X has them, and as libyara does."""
    scanner, rules = compiled(module)
    logged: list[str] = []
    scanner.console_log(logged.append)
    output = scanner.scan(data).module_outputs.get(module, {})
    first = dict(leaves(module, output, True)) | call_results(module, logged)
    if not rules:
        return first, None
    logged, outputs = [], []
    rules.match(data=data, console_callback=logged.append, modules_callback=outputs.append)
    output = next(output for output in outputs if output["module"] == module)
    return first, dict(leaves(module, output, False)) | call_results(module, logged)


def modules_of(data: bytes) -> tuple[str, ...]:
    return next((modules for magic, modules in MAGICS.items() if data.startswith(magic)), ())


def header_ranges(data: bytes) -> list[tuple[int, int]]:
    """The starts and lengths of a file's headers, and of those of its tables."""
    if data.startswith(b"\x7fELF\2\1"):
        return [(4, 60), (4, 60), (64, 500), (struct.unpack_from("<Q", data, 40)[0], 2000)]
    if not data.startswith(b"MZ"):
        programs = [data.find(b"\xcf\xfa\xed\xfe"), data.rfind(b"\xcf\xfa\xed\xfe")]
        return [(4, 100), (4, 1000), *((start, 1500) for start in programs if start > 0)]
    (start,) = struct.unpack_from("<I", data, 0x3C)
    output = compiled("pe")[0].scan(data).module_outputs["pe"]
    ranges = [(start + 4, 132), (start + 4, 132), (start + 120, 144), (start + 248, 200)]
    for index, directory in enumerate(output.get("data_directories", ())):
        address = directory["virtual_address"]
        ranges += [(address, 64)] if index == 4 and address else []
        for section in output.get("sections", ()) if index in (0, 1, 2, 6, 13, 14) else ():
            if 0 <= (into := address - section["virtual_address"]) < section["raw_data_size"]:
                ranges.append((section["raw_data_offset"] + into, 64))
    return ranges + [(at, 160) for word in (b"BSJB", "VS_VERSION".encode("utf-16-le")) if (at := data.find(word)) > 0]


def mutated(data: bytes, rng: random.Random) -> bytes:
    start, length = rng.choice(header_ranges(data))
    changed = bytearray(data)
    at = min(start + rng.randrange(length), len(data) - 1)
    changed[at] = rng.choice([0, 0xFF, 0x80, changed[at] ^ 1, (changed[at] + 1) % 256, rng.randrange(256)])
    return bytes(changed)


def test_of(path: str, value: Value) -> str:
    if value is None:
        return f"{path} == 0" if path.endswith(".len()") else f"not defined {path}"
    return f"{path} == {quoted(value) if isinstance(value, bytes) else value}"


def failures(binary: Path, folder: Path, tests: dict[str, list[str]]) -> dict[str, list[str]]:
    """The tests that sigsieve finds false. They are tried together, and one by one only if that fails."""

    def run(conditions: dict[str, list[str]]) -> dict[str, list[str]]:
        rules = [
            f'rule {name}_{number} {{ condition: filename == "{name}" and {condition} }}'
            for name, each in conditions.items()
            for number, condition in enumerate(each)
        ]
        (source := folder.with_suffix(".yar")).write_text(IMPORTS + "\n".join(rules))
        found = detections(binary, source, *(folder / name for name in conditions))
        return {
            name: [condition for number, condition in enumerate(each) if f"{name}_{number}" not in found[name]]
            for name, each in conditions.items()
        }

    together = run({name: [" and ".join(each or ["true"])] for name, each in tests.items()})
    suspects = {name: tests[name] for name, wrong in together.items() if wrong}
    return run(suspects) if suspects else {}


def compare(label: str, binary: Path, folder: Path, least: float) -> bool:
    answers = [
        (path.name, module, *ask_peers(module, data))
        for path in sorted(folder.iterdir())
        for data in [path.read_bytes()]
        for module in modules_of(data)
    ]
    # A field outside any array that some file has is also expected to be undefined where neither peer has it.
    known: dict[str, set[str]] = defaultdict(set)
    for _, module, first, _ in answers:
        known[module].update(path for path in first if "[" not in path)
    agreed: dict[str, list[str]] = defaultdict(list)
    rest: dict[str, list[str]] = defaultdict(list)
    for name, module, first, second in answers:
        for path in sorted(known[module] | set(first)):
            is_agreed = second is not None and second.get(path) == first.get(path)
            (agreed if is_agreed else rest)[name].append(test_of(path, first.get(path)))
    names = sorted({name for name, *_ in answers})
    wrong: dict[str, list[str]] = {}
    for start in range(0, len(names), BATCH):
        wrong |= failures(binary, folder, {name: agreed[name] + rest[name] for name in names[start : start + BATCH]})

    def wrong_in(group: dict[str, list[str]]) -> dict[str, list[str]]:
        each = {name: [test for test in group[name] if test in tests] for name, tests in wrong.items()}
        return {name: tests for name, tests in each.items() if tests}

    def by_field(what: str, group: dict[str, list[str]], least: float) -> bool:
        lines = [f"{name}: {test}" for name, tests in wrong_in(group).items() for test in tests]
        return report(f"{label}, {what}", sum(map(len, group.values())), lines, least)

    files = [f"{name}: {tests[0]}, and {len(tests) - 1} more" for name, tests in wrong_in(agreed).items()]
    results = [
        by_field("fields on which the peers agree", agreed, least),
        report(f"{label}, files with all of those right", sum(map(bool, agreed.values())), files, 0.99),
        by_field("other fields, as YARA-X has them", rest, 0.95),
    ]
    return all(results)


def cases_hold() -> bool:
    """The answers that `cargo test` expects of sigsieve are YARA-X's."""
    cases = [(data, *check) for data, checks in module_cases.read() for check in checks]
    wrong = [
        condition
        for data, condition, expected in cases
        if bool(yara_x.compile(f"{IMPORTS} rule r {{ condition: {condition} }}").scan(data).matching_rules) != expected
    ]
    return report("expected answers that are YARA-X's", len(cases), wrong, 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--binary", type=Path, required=True, help="the sigsieve to test")
    parser.add_argument("folders", type=Path, nargs="+", help="folders with PE, ELF, Mach-O or shortcut files")
    parser.add_argument("--count", type=int, default=1200, help="mutations (default 1200)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="write the files here, and leave them")
    args = parser.parse_args()
    rng = random.Random(args.seed)
    with tempfile.TemporaryDirectory() as scratch:
        intact, changed = (Path(args.keep or scratch, name) for name in ("intact", "mutated"))
        intact.mkdir(parents=True)
        changed.mkdir()
        for number, (data, _) in enumerate(module_cases.read()):
            (intact / f"built{number}").write_bytes(data)
        for number, path in enumerate(
            sorted(path for folder in args.folders for path in folder.rglob("*") if path.is_file())
        ):
            with path.open("rb") as file:
                if modules_of(file.read(4)):
                    (intact / f"real{number}").symlink_to(path.resolve())
        # Each kind of file is mutated equally often, however few of it there are.
        kinds: dict[tuple[str | bool, ...], list[bytes]] = defaultdict(list)
        for data in (path.read_bytes() for path in sorted(intact.iterdir()) if path.stat().st_size < MUTATED_BYTES):
            kinds[*modules_of(data), b"BSJB" in data].append(data)
        for number in range(args.count):
            (changed / f"mutant{number}").write_bytes(mutated(rng.choice(rng.choice(list(kinds.values()))), rng))
        results = [
            cases_hold(),
            compare("intact", args.binary, intact, 0.995),
            compare("mutated", args.binary, changed, 0.995),
        ]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
