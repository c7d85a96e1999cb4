#!/usr/bin/env python3
"""Builds inert samples and near misses from YARA rules, and compares sigsieve with YARA-X (PyPI `yara-x`)."""
import base64
import codecs
import random
import re
import struct
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import yara_x

from support import samples
from support.agreement import agree, arguments, loaded_share, scan

LEAST = 0.998
CASES = Path(__file__).resolve().parent.parent / "tests/it/yara/cases.txt"
EXTERNALS = {"filename": "sample.exe", "filepath": "/srv/sample.exe", "extension": ".exe", "filetype": "EXE", "owner": "www"}
RULE_START = re.compile(r"^[ \t]*(?:private |global )*rule\s+\w+", re.M)
STRING = re.compile(r'\$(\w*)\s*=\s*(?:"((?:\\.|[^"\\\n])*)"|\{([^}]*)\}|/((?:\\.|[^/\\\n])+)/)([^\n$]*)')
READ = re.compile(r"uint(8|16|32)(be)?\s*\(\s*(0x\w+|\d+)\s*\)\s*==\s*(0x\w+)")


def unescape(text):
    return codecs.escape_decode(text.encode("latin-1"))[0]


def piece(text, hex_text, regex, modifiers, rng):
    if hex_text or regex:
        data = samples.from_hex(hex_text, rng) if hex_text else samples.from_regex(regex.encode("latin-1"), rng)
    else:
        data = unescape(text)
    modifiers = modifiers.split("//")[0].split("/*")[0]
    data = data.swapcase() if "nocase" in modifiers else data
    data = samples.widen(data) if re.search(r"\bwide", modifiers) and ("ascii" not in modifiers or rng.random() < 0.5) else data
    if "base64" in modifiers:
        return base64.b64encode(b"x" * rng.randrange(3) + data + b"yz")
    return bytes(byte ^ 0x21 for byte in data) if "xor" in modifiers else data


def samples_of(strings, condition, rng):
    found = STRING.findall(strings)
    pieces = [piece(*parts, rng) for _, *parts in found]
    repeats = min(1 + max(map(int, re.findall(r"#\w+\s*>=?\s*(\d+)", condition)), default=0), 40)
    least_size = max((int(n) * (1024 if unit else 1) for n, unit in re.findall(r"filesize\s*>=?\s*(\d+)(KB)?\b", condition)), default=0)

    def assemble(pieces):
        body = b" \0".join(pieces * repeats)
        body += b"\0" * (min(least_size, 1 << 20) + 1 - len(body))
        lower = condition.lower()
        is_pe = "0x5a4d" in lower or "pe." in lower
        whole = samples.pe(body) if is_pe else samples.elf(body) if "457f" in lower or "elf." in lower else b"." * 32 + body
        for bits, big, offset, value in [] if is_pe else READ.findall(condition)[:1]:
            layout = (">" if big else "<") + {"8": "B", "16": "H", "32": "I"}[bits]
            whole = samples.place(whole, int(offset, 0), struct.pack(layout, int(value, 0) % (1 << int(bits))))
        for (name, *_), data in zip(found, pieces):
            whole = data + whole if re.search(rf"\${name}\s+at\s+0\b", condition) and not is_pe else whole
        return whole

    return assemble(pieces), assemble(samples.near_miss(pieces, rng))


def write_samples(files, folder, count, rng):
    texts = (text for path in files for text in RULE_START.split(path.read_text("latin-1"))[1:])
    rules = [text.partition("strings:")[2].partition("condition:")[::2] for text in texts]
    rules = [rule for rule in rules if STRING.search(rule[0])]
    for number, rule in enumerate(rng.sample(rules, min(count, len(rules)))):
        try:
            hit, miss = samples_of(*rule, rng)
        except ValueError:
            continue
        (folder / f"{number}-hit").write_bytes(hit)
        (folder / f"{number}-miss").write_bytes(miss)


def peer(files):
    compiler = yara_x.Compiler(relaxed_re_syntax=True)
    for name, value in EXTERNALS.items():
        compiler.define_global(name, value)
    for number, path in enumerate(files):
        compiler.new_namespace(f"n{number}")
        compiler.add_source(path.read_text("utf-8", "replace"))
    scanner = yara_x.Scanner(compiler.build())
    return lambda paths: {str(path): {rule.identifier for rule in scanner.scan(path.read_bytes()).matching_rules} for path in paths}


def own_names(record):
    """YARA-X opens no containers, so what is found in members is left out."""
    return {found["name"] for found in record["detections"] if not found["member"]}


def cases_hold():
    """The answers that `cargo test` expects of sigsieve are YARA-X's."""
    data, strings, wrong, count = b"", "", [], 0
    for line in CASES.read_text().splitlines():
        word, _, rest = line.partition(" ")
        if word == "input:":
            data, strings = unescape(rest), ""
        elif word == "strings:":
            strings = line
        elif word in ("yes", "no"):
            imports = "".join(f'import "{name}" ' for name in "pe elf macho dotnet math hash string time console".split())
            uses_all = "(any of them or true) and " if strings else ""
            rules = yara_x.compile(f"{imports} rule r {{ {strings} condition: {uses_all}({rest}) }}")
            scanner, count = yara_x.Scanner(rules), count + 1
            scanner.console_log(lambda _: None)
            wrong += [line] * (bool(scanner.scan(data).matching_rules) != (word == "yes"))
    print(f"{count - len(wrong)} of {count} expected answers are YARA-X's", *wrong, sep="\n  ")
    return count and not wrong


def main():
    args = arguments(__doc__)
    passed = [cases_hold()]
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as pool:
        work = args.keep or Path(scratch)
        for source in args.sets:
            loaded, total = loaded_share(args.binary, source)
            print(f"{source.name}: {loaded} of {total} rules load")
            files = sorted(path for path in source.rglob("*") if path.suffix in (".yar", ".yara"))
            (folder := work / source.name).mkdir(parents=True)
            write_samples(files, folder, args.count, random.Random(args.seed))
            ours = [args.binary, "scan", "--json", "--all-matches", "--cache-dir", work / "cache", "-s", source,
                    *(f"--define={name}={value}" for name, value in EXTERNALS.items())]
            from_files = lambda folder: {path: own_names(record) for path, record in scan(ours, folder).items()}
            from_pipe = lambda path: (str(path), own_names(scan(ours, "--chunk-size=7", "-", piped=path.read_bytes())["-"]))
            ask_peer, paths = peer(files), sorted(folder.iterdir())
            theirs = ask_peer(paths)
            passed += [loaded == total, sum(map(bool, theirs.values())) > len(paths) / 10,
                       agree(f"{source.name}, files", from_files(folder), theirs, LEAST),
                       agree(f"{source.name}, pipe in chunks of 7", dict(pool.map(from_pipe, paths)), theirs, LEAST)]
            for part in ("pe", "elf", "text") if args.corpus else ():
                found = from_files(args.corpus / part)
                passed.append(agree(f"{source.name}, corpus {part}", found, ask_peer(map(Path, found)), 1))
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
