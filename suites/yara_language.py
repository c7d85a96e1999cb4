#!/usr/bin/env python3
"""Generates YARA conditions, regexes and identifiers, and compares sigsieve with libyara and YARA-X.

Needs PyPI's `yara-python` and `yara-x`. A rule that one peer accepts must load, and one that both refuse must not.
"""

import argparse
import json
import random
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import yara
import yara_x
from support.yara_peers import detections, report

IMPORTS = 'import "math" import "hash" import "string"\n'
STRINGS = 'strings: $_a = "ab" $_b = /c+d?/ $_c = { 61 [0-2] (62 | 63 64) } $_d = "A" nocase fullword'
KEYWORDS = """all and any ascii at base64 condition contains defined entrypoint false filesize for fullword global in
    int8 uint8 uint16be matches meta nocase none not of or private rule strings them true wide with xor""".split()
# Syntax that only YARA-X has. A rule with it may be refused by each peer for another reason, and then proves nothing.
ONLY_YARA_X = re.compile(r"\(\?|with w|for \d+%|-0x3\]|of \((?!\$_[\w*](, \$_\w)?\)|\w+\))")
# The answers for each input, or None for a rule that is refused.
Answers = tuple[bool, ...] | None


class Generator:
    def __init__(self, seed: int) -> None:
        self.rng = random.Random(seed)

    def pick(self, *choices: str | Callable[[], str]) -> str:
        choice = self.rng.choice(choices)
        return choice() if callable(choice) else choice

    def name(self) -> str:
        return "_" + self.pick("a", "b", "c", "d")

    def small(self) -> str:
        return str(self.rng.randrange(6))

    def number(self, depth: int) -> str:
        if depth <= 0:
            edge = self.pick("0x7fffffffffffffff", "1KB", "0o17", "64", "-1", "101")
            return self.pick(self.small, self.small, "filesize", f"#{self.name()}", f"@{self.name()}", edge)
        a, b = self.number(depth - 1), self.number(depth - self.rng.randint(1, 2))
        operator = self.pick("+", "-", "*", "\\", "%", "&", "|", "^", "<<", ">>")
        return self.pick(
            f"{a} {operator} {b}",
            f"({a} {operator} {b})",
            f"{self.pick('-', '~')}({a})",
            f"{self.pick('uint8', 'int8', 'uint16be', 'int16', 'uint32', 'int32be')}({a})",
            f"{self.pick('@', '!')}{self.name()}[{a}]",
            f"#{self.name()} in ({self.small()}..{a})",
            f"math.{self.pick('min', 'max', 'mode')}({a}, {b})",
            f"math.{self.pick('abs', 'count')}({a})",
            f"hash.{self.pick('crc32', 'checksum32')}({self.small()}, {a})",
            lambda: f"string.{self.pick('length', 'to_int')}({self.text()})",
        )

    def text(self) -> str:
        literal = self.pick('"ab"', '"Ab"', '""', '"12"', '"0x10"', '"b\\x00"', '"-3"')
        return self.pick(literal, literal, f"math.to_string({self.number(0)})", f"hash.md5(0, {self.number(0)})")

    def quantifier(self) -> str:
        return self.pick("any", "all", "none", self.small, f"{self.pick('1', '50', '100', '101')}%", "#_a")

    def condition(self, depth: int) -> str:
        def inner() -> str:
            return self.condition(depth - 1)

        def number() -> str:
            return self.number(self.rng.randrange(3))

        compare = self.pick("==", "!=", "<", "<=", ">", ">=")
        test = self.pick("contains", "icontains", "startswith", "iendswith", "iequals", compare)
        strings = self.pick("them", "($_*)", "($_a, $_c)", "($_b)")
        place = self.pick("", "", f"at {number()}", f"in ({self.small()}..{number()})")
        measure = self.pick("entropy", "mean", "serial_correlation", "monte_carlo_pi")
        leaves = (
            f"{number()} {compare} {number()}",
            f"${self.name()} {place}",
            f"{self.quantifier()} of {strings} {place}",
            f"{self.text()} {test} {self.text()}",
            f"{self.text()} matches /{self.regex(1)}/",
            f"math.{measure}({self.small()}, {number()}) {self.pick('<', '>')} {self.pick('0.3', '1.7', '90.1')}",
            number,
        )
        if depth <= 0:
            return self.pick(*leaves)
        items = self.pick(f"(0..{self.small()})", "(1..#_a)", f"({number()}, {self.small()})")
        return self.pick(
            lambda: f"{inner()} {self.pick('and', 'or')} {inner()}",
            lambda: f"({inner()} or {inner()}) and {inner()}",
            lambda: f"{self.pick('not', 'defined', 'not defined')} {inner()}",
            lambda: f"for {self.quantifier()} i{depth} in {items} : (uint8(i{depth}) {compare} 98 or {inner()})",
            lambda: f"for {self.quantifier()} of {strings} : (# > 1 or $ {place})",
            lambda: f"with w{depth} = {number()} : (w{depth} {compare} 2 and {inner()})",
            lambda: f"{self.quantifier()} of ({inner()}, {inner()})",
        )

    def regex(self, depth: int, lazy: str = "") -> str:
        def piece() -> str:
            atom = self.pick(*"aabbcd A.", "[ab]", "[^a]", r"\w", r"\s", r"\x61", "[a-c ]", r"\n", r"\-", "[[:alpha:]]")
            if depth > 0 and self.rng.random() < 0.25:
                opening = self.pick("(", "(", "(", "(?:", "(?i:")
                atom = f"{opening}{self.regex(depth - 1, lazy)}|{self.regex(depth - 1, lazy)})"
            repeat = self.pick("*", "+", "?", "{2}", "{1,3}", "{,2}", "{2,}") + lazy
            return atom + (repeat if self.rng.random() < 0.35 else "")

        def look() -> str:
            looks = (r"\b", r"\b", r"\B", "^", "$", r"\b{start}", r"\b{end}", "(?m)^", "{", r"\y")
            return self.pick(*looks) if self.rng.random() < 0.08 else ""

        return look() + "".join(piece() for _ in range(self.rng.randint(1, 4))) + look()

    def hex_string(self) -> str:
        def byte() -> str:
            return self.pick("61", "62", "63", "20", "6?", "?1", "??", "~61", "~6?", "(61 | 62 63)", "6162")

        def jump() -> str:
            return self.pick("", "", "", "[1]", "[0-2]", "[1-0x3]", "[2-]", "[-]", "[1][0-1]", "[2-1]")

        return f"{{ {byte()} {' '.join(f'{jump()} {byte()}' for _ in range(self.rng.randint(1, 3)))} }}"

    def condition_rule(self, name: str) -> str:
        return f"rule {name} {{ {STRINGS} condition: {self.condition(self.rng.randrange(3))} }}"

    def string_rule(self, name: str) -> str:
        modifiers = self.pick("", "", "fullword", "fullword", "nocase", "wide", "wide ascii", "wide fullword", "xor")
        regex = f"/{self.regex(1, self.pick('', '', '?'))}/{self.pick('', '', 'i', 's')} {modifiers}"
        string = self.pick(regex, regex, regex, self.hex_string, f'"{self.pick("ab", "a b", "abc")}" {modifiers}')
        question = self.pick("$a", "not $a", f"#a > {self.small()}", f"!a[1] > {self.small()}", "@a[2] < 9", "$a at 0")
        return f"rule {name} {{ strings: $a = {string} condition: {question} }}"

    def identifier_rule(self, name: str) -> str:
        """A name that starts or ends like a keyword, beside a rule that its misreading would refer to."""
        keyword, tail = self.rng.choice(KEYWORDS), self.pick("_", "", "2") + name
        word = self.pick(keyword + tail, keyword + tail, keyword + tail, f"{name}_{keyword}")
        others = f"private rule _{name} {{ condition: filesize > 9 }} private rule {word} {{ condition: filesize > 9 }}"
        return self.pick(
            f"{others} rule {name} {{ condition: {self.pick('', 'not ', 'true and ', 'defined ')}{word} }}",
            f"{others} rule {name} {{ condition: {self.pick('any', 'none', '1')} of ({word}) }}",
            f"rule {name} {{ condition: for any {word} in (3, 12) : ({word} > filesize) }}",
            f'rule {name} : {word} {{ meta: {word} = 1 strings: ${word} = "ab" condition: #{word} > 1 }}',
            f'rule {name} {{ strings: ${keyword} = "ab" condition: ${keyword} in (0..4) }}',
            f"rule {name} : {keyword} {{ condition: filesize > 9 }}",
        )

    def inputs(self) -> list[bytes]:
        texts = ["".join(self.rng.choices("aaabbbccd A-\n1", k=self.rng.randint(1, 30))) for _ in range(14)]
        return [text.encode("utf-16-le" if index % 4 == 3 else "ascii") for index, text in enumerate(texts)]


def libyara_answers(rule: str, inputs: list[bytes]) -> Answers:
    try:
        rules = yara.compile(source=IMPORTS + rule)
    except yara.Error:
        return None
    return tuple(bool(rules.match(data=data)) for data in inputs)


def yara_x_answers(rules: dict[str, str], inputs: list[bytes]) -> dict[str, Answers]:
    compiler, refused = yara_x.Compiler(), set()
    for name, rule in rules.items():
        compiler.new_namespace(name)
        try:
            compiler.add_source(IMPORTS + rule)
        except yara_x.CompileError:
            refused.add(name)
    scanner = yara_x.Scanner(compiler.build())
    found = [{rule.identifier for rule in scanner.scan(data).matching_rules} for data in inputs]
    return {name: None if name in refused else tuple(name in names for names in found) for name in rules}


def our_answers(binary: Path, rules: dict[str, str], inputs: list[bytes]) -> dict[str, Answers]:
    with tempfile.TemporaryDirectory() as scratch:
        sources, samples = Path(scratch, "rules"), Path(scratch, "inputs")
        sources.mkdir()
        samples.mkdir()
        for name, rule in rules.items():
            (sources / f"{name}.yar").write_text(IMPORTS + rule)
        for index, data in enumerate(inputs):
            (samples / str(index)).write_bytes(data)
        checked = json.loads(subprocess.run([binary, "check", "--json", sources], capture_output=True).stdout)
        refused = {Path(problem["file"]).stem for problem in checked["problems"] if problem["level"] != "warning"}
        found = detections(binary, sources, samples)
    each = range(len(inputs))
    return {name: None if name in refused else tuple(name in found[str(index)] for index in each) for name in rules}


def compare(label: str, binary: Path, rules: dict[str, str], inputs: list[bytes]) -> bool:
    ours, by_yara_x = our_answers(binary, rules, inputs), yara_x_answers(rules, inputs)
    agreed: dict[str, bool] = {}
    disputed: dict[str, bool] = {}
    for name, rule in rules.items():
        by_libyara = libyara_answers(rule, inputs)
        expected = by_yara_x[name] or by_libyara
        if not expected and ONLY_YARA_X.search(rule):
            continue
        if ours[name] and expected:
            note = [data for data, a, b in zip(inputs, ours[name], expected, strict=True) if a != b][:1]
        else:
            note = "is refused" if expected else "loads"
        group = agreed if by_libyara == by_yara_x[name] else disputed
        group[f"{rule.replace(STRINGS, '')}: {note}"] = ours[name] == expected
    groups = (("where the peers agree", agreed, 0.995), ("as YARA-X, or as libyara if only it accepts", disputed, 0.9))
    results = [
        report(f"{label}, {what}", len(group), [line for line, right in group.items() if not right], least)
        for what, group, least in groups
    ]
    return all(results)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--binary", type=Path, required=True, help="the sigsieve to test")
    parser.add_argument("--count", type=int, default=1500, help="rules of each kind (default 1500)")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    generator = Generator(args.seed)
    kinds = {
        "conditions": generator.condition_rule,
        "strings and regexes": generator.string_rule,
        "identifiers": generator.identifier_rule,
    }
    results = [
        compare(label, args.binary, {f"r{n}": make(f"r{n}") for n in range(args.count)}, generator.inputs())
        for label, make in kinds.items()
    ]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
