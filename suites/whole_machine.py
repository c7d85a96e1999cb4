#!/usr/bin/env python3
"""What a scan of a whole machine meets: mounts, holes, the page cache, and being killed. It needs root and strace."""

import contextlib
import json
import os
import random
import re
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from support.checks import run_checks
from support.daemon_process import PATIENCE, need
from support.page_cache import resident_share, write_uncached
from support.private_mounts import mounted

MARK = b"MACHINE-77d0-MARK"
# Longer than the tick within which a file is not remembered.
SETTLED = 0.05


class Machine:
    def __init__(self, binary: Path, work: Path) -> None:
        self.work, self.tree, self.state = work, work / "tree", work / "state"
        self.tree.mkdir()
        (work / "mark.toml").write_text(f"[[signature]]\nname = 'Test.Mark'\nhex = '{MARK.hex()}'\n")
        self.command = [binary, "scan", "--no-cache", "-s", work / "mark.toml", "--json", self.tree]

    def write(self, name: str, content: bytes) -> Path:
        path = self.tree / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        return path

    def scan(self, *flags: str | Path, launcher: tuple[str | Path, ...] = ()) -> dict[str, str]:
        """By name, each verdict or `cached`."""
        done = subprocess.run([*launcher, *self.command, *flags], capture_output=True, text=True, timeout=PATIENCE)
        need(done.returncode in (0, 1), f"status {done.returncode}: {done.stderr} {done.stdout[-500:]}")
        records = map(json.loads, done.stdout.splitlines())
        return {
            os.path.relpath(record["path"], self.tree): "cached" if record.get("cached") else record["verdict"]
            for record in records
        }

    def traced_scan(self, calls: str, *flags: str | Path) -> tuple[dict[str, str], str]:
        launcher = ("strace", "--follow-forks", f"--trace={calls}", f"--output={self.work / 'trace'}")
        return self.scan(*flags, launcher=launcher), (self.work / "trace").read_text(errors="replace")


def sync(path: Path) -> None:
    """Dirty pages are never dropped, and would hide a fault."""
    with open(path, "rb") as file:
        os.fdatasync(file.fileno())


def kernel_filesystems_are_skipped(machine: Machine) -> None:
    machine.write("bad", MARK)
    with mounted(machine.tree / "proc", "-t", "proc", "proc"), mounted(machine.tree / "a/sys", "-t", "sysfs", "sysfs"):
        verdicts = machine.scan()
    need(verdicts == {"bad": "infected", "proc": "skipped", "a/sys": "skipped"}, f"the verdicts are {verdicts}")


def links_and_bind_mounts_are_read_once(machine: Machine) -> None:
    machine.write("real/deep/file-bad", MARK)
    (machine.tree / "file-link").hardlink_to(machine.write("real/file-good", b"harmless"))
    with mounted(machine.tree / "view", "--bind", machine.tree / "real"):
        for threads in ("-j1", "-j3"):
            verdicts, trace = machine.traced_scan("open,openat", threads)
            expected = ["clean"] * 3 + ["infected"] * 2
            need(sorted(verdicts.values()) == expected, f"the verdicts are {verdicts}")
            need(trace.count("/file-") == 2, f"two files were opened {trace.count('/file-')} times")


def holes_are_not_read(machine: Machine) -> None:
    with open(machine.tree / "sparse", "wb") as file:
        file.seek((64 << 20) - 5)
        file.write(MARK)
    verdicts, trace = machine.traced_scan("pread64")
    read = sum(map(int, re.findall(r"= (\d+)$", trace, re.MULTILINE)))
    need(verdicts == {"sparse": "infected"}, f"the verdicts are {verdicts}")
    need(1 << 20 <= read < 8 << 20, f"{read} bytes of a sparse file were read")


def only_what_the_scan_brought_in_leaves_the_cache(machine: Machine) -> None:
    cold, half, small = (machine.tree / name for name in ("cold", "half", "small"))
    warm = machine.write("warm", os.urandom(4 << 20))
    for path, megabytes in ((cold, 48), (half, 16), (small, 1)):
        write_uncached(path, megabytes)
    with open(half, "rb", buffering=0) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        file.read(8 << 20)
    sync(warm)
    machine.scan()
    dropped = [resident_share(cold), resident_share(small), resident_share(half, start=0.5)]
    kept = [resident_share(warm), resident_share(half, end=0.5)]
    need(max(dropped) < 0.05 and min(kept) > 0.95, f"{dropped} of the uncached parts are cached, {kept} of the others")


def an_overlay_keeps_its_cache_and_is_remembered(machine: Machine) -> None:
    layers = {name: machine.work / name for name in ("lowerdir", "upperdir", "workdir")}
    for layer in layers.values():
        layer.mkdir()
    cold, warm = layers["lowerdir"] / "cold", layers["lowerdir"] / "warm"
    write_uncached(cold, 4)
    warm.write_bytes(os.urandom(1 << 20))
    sync(warm)
    time.sleep(SETTLED)
    options = ",".join(f"{name}={layer}" for name, layer in layers.items())
    with mounted(machine.tree, "-t", "overlay", "-o", options, "overlay"):
        machine.scan("--state-dir", machine.state)
        verdicts = machine.scan("--state-dir", machine.state)
    shares = resident_share(cold), resident_share(warm)
    need(shares[0] < 0.05 and shares[1] > 0.95, f"{shares} of an uncached and a cached file are cached")
    need(verdicts == {"cold": "cached", "warm": "cached"}, f"the verdicts are {verdicts}")


def a_user_who_may_not_ask_spares_the_cache_too(machine: Machine) -> None:
    cold, warm = machine.tree / "cold", machine.write("warm", os.urandom(1 << 20))
    write_uncached(cold, 8)
    for path in (cold, warm):
        os.chown(path, 1, 1)
    sync(warm)
    verdicts = machine.scan(launcher=("setpriv", "--bounding-set=-fowner,-dac_override,-lease"))
    shares = resident_share(cold), resident_share(warm)
    need(set(verdicts.values()) == {"clean"}, f"the verdicts are {verdicts}")
    need(shares[0] < 0.05 and shares[1] > 0.95, f"{shares} of an uncached and a cached file are cached")


def a_second_scan_opens_only_files_whose_times_are_not_trusted(machine: Machine) -> None:
    machine.write("file-trusted", b"harmless")
    with mounted(machine.tree / "other", "-t", "ramfs", "ramfs"):
        machine.write("other/file-unknown", b"harmless")
        time.sleep(SETTLED)
        machine.scan("--state-dir", machine.state)
        verdicts, trace = machine.traced_scan("open,openat", "--state-dir", machine.state)
    need(verdicts == {"file-trusted": "cached", "other/file-unknown": "clean"}, f"the verdicts are {verdicts}")
    need("file-unknown" in trace and "file-trusted" not in trace, "a remembered file was opened")


def killed_scans_and_a_damaged_state_cost_no_verdict(machine: Machine) -> None:
    rng, names = random.Random(16), [f"{number % 20}/{number}" for number in range(2000)]
    for name in names:
        machine.write(name, b"harmless")
    infected: set[str] = set()
    for round_ in range(6):
        command = [*machine.command, "--state-dir", machine.state, f"--max-depth={10 + round_}"]
        scans = [subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) for _ in range(3)]
        for scan in scans:
            time.sleep(rng.random() * 0.05)
            scan.kill()
            scan.wait()
        for store in machine.state.glob("*") if round_ % 2 else ():
            with open(store, "r+b") as file:
                for _ in range(20):
                    os.pwrite(file.fileno(), rng.randbytes(8), rng.randrange(store.stat().st_size + 1))
        infected.add(name := rng.choice(names))
        machine.write(name, MARK)
        verdicts = machine.scan("--state-dir", machine.state)
        found = {name for name, verdict in verdicts.items() if verdict == "infected"}
        need(len(verdicts) == len(names) and found == infected, f"round {round_} found {found}, not {infected}")
    cached = list(machine.scan("--state-dir", machine.state).values()).count("cached")
    need(cached == len(names) - len(infected), f"in the end only {cached} files are remembered")


CHECKS: list[Callable[[Machine], None]] = [
    kernel_filesystems_are_skipped,
    links_and_bind_mounts_are_read_once,
    holes_are_not_read,
    only_what_the_scan_brought_in_leaves_the_cache,
    an_overlay_keeps_its_cache_and_is_remembered,
    a_user_who_may_not_ask_spares_the_cache_too,
    a_second_scan_opens_only_files_whose_times_are_not_trusted,
    killed_scans_and_a_damaged_state_cost_no_verdict,
]


if __name__ == "__main__":
    run_checks(__doc__, CHECKS, lambda binary, work: contextlib.nullcontext(Machine(binary, work)))
