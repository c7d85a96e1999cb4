#!/usr/bin/env python3
"""The program, started as `clamscan`, gives the real one's lines, exit status and effect on files.

Needs clamscan, 7z, qpdf, setpriv, and npm's clamscan where NODE_PATH finds it. Run it as root.
"""

import io
import os
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

from support.comparison import run_comparison
from support.daemon_process import need

MARK, OTHER = b"CLAMSCAN-41c7-MARK", b"CLAMSCAN-OTHER-MARK"
BRIEF = "clamscan -d db --no-summary"
AS_NOBODY = "setpriv --reuid=65534 --regid=65534 --clear-groups"
# Each is a line for the shell, run in a fresh copy of the tree.
LINES = [
    # Linux Malware Detect.
    "clamscan --max-filesize=2048000 --max-scansize=4096000 -d db/a.ndb -d db -r --infected --no-summary -f list",
    "clamscan --max-filesize=6947618c -d db -r --infected --no-summary -f list",
    "clamscan --fdpass --quiet --no-summary t/good",
    # Nextcloud.
    "cat t/bad | clamscan -d db - 2>&1",
    "cat t/good | clamscan -d db - 2>&1",
    "cat t/bad large | clamscan '--database=db' '--stdout' - 2>&1",
    # npm's clamscan.
    "clamscan --no-summary --stdout --remove=no --database=$PWD/db --scan-archive=yes -r $PWD/t",
    "clamscan --no-summary --stdout --remove=yes --database=db --scan-archive=yes --recursive=no $PWD/t/bad",
    "node $SUITES/clients/npm_local.js $(command -v clamscan) $PWD/db $PWD/t/sub $PWD/t/bad $PWD/t/good",
    # amavis's fallback, and the usual cron jobs.
    "clamscan -d db --stdout --no-summary -r --tempdir=$PWD/jail $PWD/t/sub",
    "clamscan -d db -l log --quiet -r -i t",
    "clamscan -d db -ri --exclude-dir='^/sys|^/proc|/deep$' --log=log --move=$PWD/jail $PWD/t",
    "clamscan -d db --recursive=yes --infected --bell --cross-fs=no --max-filesize=4000M --max-scansize=4000M t",
    "clamscan -d db --bytecode=yes --phishing-sigs=yes --scan-mail=yes --detect-pua=yes --alert-macros=no t/bad",
    "find t -type f -print0 | sort -z | xargs -0 clamscan -d db",
    # Choosing files.
    "clamscan -d db t",
    "clamscan -d db -r t/",
    "cd t/sub && clamscan -d ../../db",
    f"{BRIEF} t/link t/folder-link t/broken ./t/../t/good",
    f"{BRIEF} t/fifo t/good",
    f"{BRIEF} missing t/good",
    f"{BRIEF} missing t/bad",
    f"{BRIEF} --stdout missing",
    f"{BRIEF} /proc/version",
    f"{BRIEF} -r --follow-dir-symlinks=2 --follow-file-symlinks=2 t",
    f"{BRIEF} --follow-file-symlinks=2 t",
    f"{BRIEF} --follow-dir-symlinks=0 --follow-file-symlinks=0 t/link t/folder-link",
    f"{BRIEF} -r --max-dir-recursion=2 t",
    rf"{BRIEF} -r --exclude='\.(zip|php)$' --exclude=empty t",
    rf"{BRIEF} -r --include='\.php$' --include='/b[[:alpha:]]d$' t",
    f"{BRIEF} -r --exclude-dir='^t/sub' t",
    f"{BRIEF} -r --include-dir='^t$' --include-dir='sub$' t",
    f"{BRIEF} --exclude='*.php' -ri t",
    f"{BRIEF} --exclude='/bad$' t/link",
    f"{BRIEF} -f list t/both",
    f"{BRIEF} --file-list=missing",
    f"{BRIEF} --inf --recur -- t/sub",
    f"{BRIEF} names",
    f"{AS_NOBODY} clamscan -d db -r private",
    # Output.
    f"{BRIEF} -v t/good t/bad t/empty",
    f"{BRIEF} -o t",
    f"{BRIEF} -z t/both | sort",
    f"{BRIEF} --quiet t/bad",
    "clamscan -d db -l log t/bad t/good t/empty missing",
    "clamscan -d db -l nowhere/log t/good >/dev/null",
    "clamscan -V -d db | cut -d . -f 1,2",
    # Actions.
    f"{BRIEF} -r --copy=jail t",
    f"{BRIEF} -r --move=jail t",
    f"{BRIEF} -ri --remove t",
    f"{BRIEF} --remove t/link",
    f"{BRIEF} --remove --copy jail t/bad",
    f"{BRIEF} --move=nowhere t/bad >/dev/null",
    f"{AS_NOBODY} clamscan -d db --remove t/bad | grep -v ^traverse",
    # What cannot be examined.
    f"{BRIEF} hard",
    f"{BRIEF} --alert-encrypted hard",
    f"{BRIEF} --alert-encrypted-archive --move=jail hard",
    f"{BRIEF} --alert-encrypted-doc hard",
    f"{BRIEF} --max-recursion=2 nested.zip",
    f"{BRIEF} --max-recursion=2 --alert-exceeds-max nested.zip",
    f"{BRIEF} --max-recursion=3 --alert-exceeds-max nested.zip",
    f"{BRIEF} --max-files=3 --alert-exceeds-max many.zip",
    f"{BRIEF} --max-scansize=4k --alert-exceeds-max many.zip",
    f"{BRIEF} --max-filesize=1k large t/bad",
    f"{BRIEF} --max-filesize=1k --alert-exceeds-max large",
    # Signatures and mistakes.
    f"{BRIEF} -d rules.yar t/good",
    f"{BRIEF} --detect-pua t/good",
    "clamscan -d missing t/good",
    "clamscan -d jail t/good",
    f"{BRIEF} --official-db-only t/bad",
    f"{BRIEF} --fail-if-cvd-older-than=7 t/bad",
    f"{BRIEF} --recursive=maybe t",
]
# These differ from run to run, or count ClamAV's own work.
UNSTEADY = re.compile(rb"^(Time|Start Date|End Date|Data scanned|Data read|Engine version):.*", re.M)


def zipped(members: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def write_model(root: Path) -> None:
    files = {
        "db/a.ndb": f"Test.Mark:0:*:{MARK.hex()}\nTest.Other:0:*:{OTHER.hex()}\n".encode(),
        "db/unwanted.ndu": f"PUA.Test.Hello:0:*:{b'hello there'.hex()}\n".encode(),
        "rules.yar": b'rule Greeting { strings: $a = "hello there" condition: $a }\n',
        "t/bad": b"\0\1" + MARK,
        "t/good": b"hello there\n",
        "t/empty": b"",
        "t/both": b"\0\1" + MARK + b" " + OTHER,
        "t/packed.zip": zipped({"inner": MARK * 20}),
        "t/sub/bad": b"\0\2" + MARK,
        "t/sub/deep/shell.php": b"\0\3" + MARK,
        "names/two words": b"\0\4" + MARK,
        os.fsdecode(b"names/caf\xe9\\"): b"\0\5" + MARK,
        "private/secret": MARK,
        "private/closed/file": MARK,
        "large": bytes(range(256)) * 2000,
        "list": b"t/bad\nt/good\nt/sub\n",
        "nested.zip": zipped({"inner.zip": zipped({"inner": MARK * 20})}),
        "many.zip": zipped({f"{number}": b"member %d " % number * 200 for number in range(9)}),
        "hard/cut.zip": zipped({"inner": os.urandom(9000)})[:4000],
    }
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(content)
    script = """mkdir jail; ln -s bad t/link; ln -s sub t/folder-link; ln -s gone t/broken; mkfifo t/fifo
        chmod 600 private/secret; chmod 700 private/closed
        7z a -pk7Qz hard/locked.zip t/good; 7z a -pk7Qz hard/locked.7z t/good; 7z a hard/image.wim t/good
        qpdf --empty --encrypt k7Qz k7Qz 256 -- hard/locked.pdf"""
    subprocess.run(["sh", "-ec", script], cwd=root, check=True, stdout=subprocess.DEVNULL)


def steady(text: bytes) -> list[bytes]:
    """Two copies of a folder may list their files in different orders."""
    return sorted(re.sub(rb"\.00\d'", b"'", UNSTEADY.sub(rb"\1", text)).splitlines())


def outcome(line: str, program: Path, work: Path) -> dict[str, object]:
    """Both programs run at one path, since they print it."""
    tree = work / "tree"
    subprocess.run(["cp", "-a", work / "model", tree], check=True)
    environment = {
        **os.environ,
        "PATH": f"{program.parent}:{os.environ['PATH']}",
        "SUITES": str(Path(__file__).resolve().parent),
        "XDG_CACHE_HOME": str(work / "cache"),
    }
    command = ["bash", "-o", "pipefail", "-c", line]
    done = subprocess.run(command, cwd=tree, env=environment, stdin=subprocess.DEVNULL, capture_output=True)
    need(done.returncode < 126, f"{line}: {done.stderr.decode()}")
    need("node" not in line or b"Test.Mark" in done.stdout, f"npm's clamscan failed: {done.stderr.decode()}")
    left = [path for path in tree.rglob("*") if path.is_file() and not path.is_symlink()]
    files = sorted((str(path).removesuffix(".001"), path.stat().st_mode, steady(path.read_bytes())) for path in left)
    shutil.rmtree(tree)
    return {"status": done.returncode, "lines": steady(done.stdout), "files": files}


def check_every_flag_is_known(real: Path, ours: Path) -> None:
    usage = subprocess.run([real, "--help"], capture_output=True, text=True, check=True).stdout
    flags = re.findall(r"^ {4}(--[a-z0-9-]+)(=?)", usage, re.M)
    need(len(flags) > 80, "clamscan's help has changed its shape")
    arguments = [f"{name}=1" if value else name for name, value in flags if name != "--help"]
    done = subprocess.run([ours, *arguments], capture_output=True, text=True)
    need(done.stdout.startswith("ClamAV "), done.stderr)
    print(f"all {len(flags)} flags of clamscan --help are known")


def compare(binary: Path, work: Path) -> None:
    real, ours = shutil.which("clamscan"), work / "bin/clamscan"
    need(real, "clamscan is missing: install clamav")
    need(os.geteuid() == 0, "run this as root, since some lines run as another user")
    work.chmod(0o755)
    ours.parent.mkdir()
    shutil.copy(binary, ours)
    write_model(work / "model")
    check_every_flag_is_known(Path(real), ours)
    equal, statuses = 0, set()
    for line in LINES:
        got, expected = outcome(line, ours, work), outcome(line, Path(real), work)
        equal += got == expected
        statuses.add(expected["status"])
        for part in (part for part in expected if got[part] != expected[part]):
            print(f"{line}: {part}")
            for name, own, other in (("sigsieve", got[part], expected[part]), ("clamscan", expected[part], got[part])):
                print(f"  {name}: {own if part == 'status' else [item for item in own if item not in other]}"[:900])
    print(f"{equal} of {len(LINES)} command lines give clamscan's lines, exit status and files")
    need(statuses >= {0, 1, 2}, "clamscan itself did not work")
    need(equal == len(LINES), "results differ")


if __name__ == "__main__":
    run_comparison(__doc__, compare)
