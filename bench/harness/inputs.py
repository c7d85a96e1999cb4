"""Folders of files to scan, and copies of them with matches planted."""
from dataclasses import dataclass
from pathlib import Path

from .process import Failed

MARK = b"BENCH-7f3a-PLANTED-MARK"
MARK_SIGNATURES = {
    "toml": f'[[signature]]\nname = "Bench_Mark"\nhex = "{MARK.hex()}"\n',
    "ndb": f"Bench_Mark:0:*:{MARK.hex()}\n",
    "yar": f"rule Bench_Mark {{ strings: $mark = {{ {MARK.hex()} }} condition: $mark }}\n",
}


@dataclass
class Input:
    name: str
    folder: Path
    planted: bool = False  # every file must be detected

    def __post_init__(self):
        self.files = sorted(path for path in self.folder.rglob("*") if path.is_file() and not path.is_symlink())
        if not self.files:
            raise Failed(f"{self.folder} has no files")
        self.megabytes = sum(path.stat().st_size for path in self.files) / 1e6

    def warm(self):
        for path in self.files:
            with open(path, "rb") as file:
                while file.read(1 << 20):
                    pass

    def copy(self, folder, every=1, plant=None):
        """Every `every`-th file in name order, each changed by `plant` if that is given."""
        for path in self.files[::every]:
            target = folder / path.relative_to(self.folder)
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(plant(path.read_bytes()) if plant else path.read_bytes())
        name = self.name + (f", 1 file in {every}" if every > 1 else "") + (", planted" if plant else "")
        return Input(name, folder, planted=bool(plant))


def append_mark(data):
    return data + MARK


def rule_files(source):
    return [source] if source.is_file() else sorted(p for p in source.rglob("*") if p.suffix in (".yar", ".yara"))


def literals_as_toml(literals):
    return "".join(f'[[signature]]\nname = "L{n}"\nhex = "{literal.hex()}"\n' for n, literal in enumerate(literals))
