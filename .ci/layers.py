#!/usr/bin/env python3
"""Fails if a file of src/ imports from a layer above its own, or if files import each other in a circle."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

Module = tuple[str, ...]

SOURCE = Path(__file__).resolve().parent.parent / "src"
# From the bottom up. The layers on one line may not import each other.
LAYERS = [
    {"os"},
    {"object", "matcher"},
    {"signature", "formats"},
    {"engine"},
    {"load", "scan"},
    {"worker", "state", "quarantine", "update"},
    {"config", "async_read"},
    {"clamav_answer"},
    {"daemon"},
    {"cli"},
    {"fuzzing", "main"},
]
# Only these layers may name these crates. `matcher` has one derive, under the feature `cli`.
CRATES = {"tokio": {"daemon", "async_read"}, "hyper": {"daemon"}, "notify": {"daemon"}, "clap": {"cli", "matcher"}}
# A container's members are scanned as containers are, so these call each other.
RECURSION = {("scan", "nested", name) for name in ("descent", "found", "members")}


def module_of(file: Path) -> Module:
    parts = file.relative_to(SOURCE).with_suffix("").parts
    return parts[:-1] if parts[-1] in ("mod", "lib") else parts


def code_of(file: Path) -> str:
    """The file without its comments and its tests."""
    return re.sub(r"//.*", "", re.split(r"#\[cfg\(test\)\]\n(?:pub )?mod \w+ \{", file.read_text())[0])


def expand(tree: str) -> Iterator[list[str]]:
    """The paths in a `use` tree such as `a::{b, c::{d, e}}`."""
    prefixes: list[list[str]] = [[]]
    path: list[str] = []
    for token in re.findall(r"\w+|[{},*]", re.sub(r"\sas \w+", "", tree)) + [","]:
        if token == "{":
            prefixes.append(prefixes[-1] + path)
        elif token in ",}":
            if path:
                yield prefixes[-1] + path
            if token == "}":
                prefixes.pop()
        else:
            path = [*path, token]
            continue
        path = []


def absolute(path: list[str], module: Module) -> Module:
    if path[0] == "crate":
        return tuple(path[1:])
    ups = path.count("super")
    return module[: len(module) - ups] + tuple(part for part in path[ups:] if part != "self")


CODE = {module_of(file): code_of(file) for file in SOURCE.rglob("*.rs") if "tests" not in module_of(file)}
EXPORTS = {
    module + (path[-1],): absolute(path, module)
    for module, code in CODE.items()
    for tree in re.findall(r"^pub(?:\([\w :]+\))? use ([^;]+);", code, re.MULTILINE)
    for path in expand(tree)
}


def definer(path: Module) -> Module:
    """The module that defines an item, through any re-exports."""
    module = next(path[:length] for length in range(len(path), -1, -1) if path[:length] in CODE)
    item = path[: len(module) + 1]
    return definer(EXPORTS[item]) if EXPORTS.get(item, item) != item else module


def imports(module: Module) -> set[Module]:
    code = re.sub(r"^pub(?:\([\w :]+\))? use [^;]+;", "", CODE[module], flags=re.MULTILINE)
    trees = re.findall(r"\buse ((?:crate|super)::[^;]+);", code)
    trees += re.findall(r"(?<!use )\b(?:crate|super)(?:::\w+)+", code)
    return {definer(absolute(path, module)) for tree in trees for path in expand(tree)} - {module}


def reachable(graph: dict[Module, set[Module]], start: Module) -> set[Module]:
    seen: set[Module] = set()
    pending = list(graph[start])
    while pending:
        if (module := pending.pop()) not in seen:
            seen.add(module)
            pending += graph[module]
    return seen


def faults() -> Iterator[str]:
    height = {layer: index for index, line in enumerate(LAYERS) for layer in line}
    graph = {module: imports(module) for module in CODE}
    for module in sorted(filter(None, graph)):
        name, layer = "/".join(module), module[0]
        if layer not in height:
            yield f"{name}: its layer is not listed in {Path(__file__).name}"
            continue
        for other in sorted(filter(None, graph[module])):
            if other[0] != layer and height.get(other[0], 0) >= height[layer]:
                yield f"{name} imports {'/'.join(other)}, which is not below it"
        for crate, layers in CRATES.items():
            if layer not in layers and re.search(rf"(?<![\w:]){crate}::", CODE[module]):
                yield f"{name} uses {crate}, which belongs to {' and '.join(sorted(layers))}"
    reach = {module: reachable(graph, module) for module in graph}
    circles = {frozenset(other for other in reach[module] if module in reach[other]) for module in graph}
    for circle in circles - {frozenset(), frozenset(RECURSION)}:
        yield "these import each other: " + ", ".join(sorted("/".join(module) for module in circle))


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or 0)
