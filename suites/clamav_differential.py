#!/usr/bin/env python3
"""Builds inert samples and near misses from ClamAV signatures, and compares sigsieve with `clamscan --allmatch`."""
import io
import random
import re
import subprocess
import sys
import sysconfig
import tempfile
import zipfile
from email.message import EmailMessage
from pathlib import Path

from support import samples
from support.agreement import agree, arguments, loaded_share, scan

LEAST_LOADED = 0.995
LEAST = 0.999
HEAD_BYTES = 32 << 10
HTML_TAG = re.compile(rb"<(html>|head>|img|script|object|iframe|table|a .*?href)", re.I | re.S)
SHELLS = {
    # With a tag in its first kilobyte a file is HTML, whose own bytes clamscan does not match.
    "0": lambda body: samples.BINARY * 130 + body,
    "1": samples.pe,
    "2": lambda body: b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1".ljust(512, b"\0") + body,
    "3": lambda body: b"<html>\n" + body,
    "4": lambda body: b"From: a@example.org\nSubject: sample\n\n" + body,
    "5": lambda body: b"GIF89a" + samples.BINARY + body,
    "6": samples.elf,
    "7": lambda body: b"some text\n" + body,
    "9": samples.macho,
    "10": lambda body: b"%PDF-1.4\n" + body,
    "11": lambda body: b"FWS\x08" + samples.BINARY + body,
    "12": lambda body: b"\xca\xfe\xba\xbe\0\0\0\x32" + body,
}


def piece(text, rng):
    """The offset of a subsignature, and bytes that it matches."""
    if regex := re.fullmatch(r"(?:([^:/]*):)?[^:/]*/(.*)/[a-zA-Z]*", text, re.S):
        return regex[1] or "*", samples.from_regex(regex[2].encode("latin-1"), rng)
    text, _, modifiers = text.partition("::")
    offset, _, text = text.rpartition(":")
    data = samples.from_hex(text, rng)
    data = data.swapcase() if "i" in modifiers and rng.random() < 0.3 else data
    return offset or "*", samples.widen(data) if "w" in modifiers and ("a" not in modifiers or rng.random() < 0.5) else data


def assemble(target, offsets, pieces, repeats):
    """Puts each piece where its offset says, in a file of the target's type."""
    entry, code, fixed, last, sections = 0x200, b"", [], b"", 1
    floating = b" ".join(data for offset, data in zip(offsets, pieces) if offset in ("*", "VI") for _ in range(repeats))
    for offset, data in zip(offsets, pieces):
        base, number = re.fullmatch(r"(EOF-|EP|SL|SE\d+|S\d+|\*|VI|)([+-]?\d*)(?:,\d+)?", offset).groups()
        number = int(number or 0)
        if abs(number) > 1 << 20:
            raise ValueError("too far")
        if base == "":
            fixed.append((number, data))
        elif base == "EOF-":
            last = data.ljust(number, b".")
        elif base[0] in "ES":
            code = samples.place(code, max(0, number + (entry if base == "EP" else 0)), data)
            sections = max(sections, int(base.lstrip("SELP") or 0) + 1)
    room = max((offset + len(data) for offset, data in fixed), default=0)
    body = code.ljust(max(room, entry * bool(code)), b".") + b" " + floating + b" "
    shell = {"1": lambda: samples.pe(body, entry, sections), "6": lambda: samples.elf(body, entry)}.get(target)
    whole = (shell() if shell and code else SHELLS[target](body)) + last
    for offset, data in fixed:
        whole = samples.place(whole, offset, data)
    return whole


def wrap(container, data):
    if container == "MAIL":
        message = EmailMessage()
        message["From"] = "a@example.org"
        message.add_attachment(data, maintype="application", subtype="octet-stream", filename="sample")
        return message.as_bytes()
    if container == "ZIP":
        with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("sample", data)
        return buffer.getvalue()
    return data


def samples_of(suffix, line, rng):
    """A file that should match the signature, and one that nearly does."""
    container, repeats = None, 1
    if suffix == ".db":
        target, parts = "0", [line.split("=", 1)[1]]
    elif suffix == ".ndb":
        _, target, offset, body, *_ = line.split(":")
        parts = [f"{offset}:{body}"]
    else:
        _, description, logic, *parts = line.split(";")
        target, container = re.search(r"Target:(\d+)", description)[1], re.search(r"Container:CL_TYPE_(\w+)|$", description)[1]
        repeats = min(1 + max(map(int, re.findall(r">(\d+)", logic)), default=0), 60)
    offsets, pieces = zip(*(piece(part, rng) for part in parts if part and "#" not in part.split("/")[0]))
    return [wrap(container, assemble(target, offsets, each, repeats)) for each in (pieces, samples.near_miss(pieces, rng))]


def write_samples(source, folder, count, rng):
    lines = [(path.suffix, line) for path in sorted(source.iterdir()) if path.suffix in (".db", ".ndb", ".ldb")
             for line in path.read_text("latin-1").splitlines() if line and line[0] != "#"]
    # Nearly all signatures are for PE files, so each target type is drawn from alike.
    by_target = {}
    for suffix, line in lines:
        by_target.setdefault((suffix, re.search(r"Target:(\d+)|:(\d+):|$", line).groups()), []).append((suffix, line))
    for group in by_target.values():
        rng.shuffle(group)
    chosen = [entry for _, entry in sorted((rank, entry) for group in by_target.values() for rank, entry in enumerate(group))]
    for number, (suffix, line) in enumerate(chosen[:count]):
        try:
            hit, miss = samples_of(suffix, line, rng)
        except (ValueError, KeyError, AttributeError):
            continue
        (folder / f"{number}-hit").write_bytes(hit)
        (folder / f"{number}-miss").write_bytes(miss)


def clamscan(sources, folder):
    """Without --nocerts, it would call a program clean for its publisher's certificate."""
    command = ["clamscan", "--allmatch", "--recursive", "--no-summary", "--max-filesize=2000M", "--max-scansize=4000M",
               "--max-scantime=0", "--nocerts"]
    done = subprocess.run([*command, *(f"--database={source}" for source in sources), folder],
                          capture_output=True, text=True, errors="replace")
    if done.returncode not in (0, 1):
        raise SystemExit(f"clamscan exited with {done.returncode}: {done.stderr[-2000:]}")
    found = {}
    for path, name in re.findall(r"^(.*?): (.*?)(?:\.UNOFFICIAL)? FOUND$", done.stdout, re.M):
        found.setdefault(path, set()).add(name)
    return found


def names(records):
    """Leaves out what clamscan does not decode: base64 text, and the symbols that some libraries keep in xz."""
    comparable = lambda found: not any(name.startswith(("<base64", "<xz>")) for name in found["member"])
    return {path: {found["name"] for found in filter(comparable, record["detections"])} for path, record in records.items()}


def without_late_html(ours, theirs):
    """If the first tag comes late in a file, sigsieve applies text signatures too. Only a miss counts there."""
    late = lambda path: (tag := HTML_TAG.search(Path(path).read_bytes())) and tag.end() > HEAD_BYTES
    return {path: found & theirs.get(path, set()) if found and late(path) else found for path, found in ours.items()}


def structure_signatures(corpus, folder):
    """Signatures that ClamAV's own tool derives from real programs: section and import hashes."""
    folder.mkdir()
    programs = sorted(path for path in (corpus / "pe").rglob("*") if path.is_file() and path.stat().st_size < 300_000)
    # clamscan applies import hashes only to 32-bit programs, such as the launchers that pip carries.
    launchers = sorted(Path(sysconfig.get_path("purelib")).rglob("*32.exe"))
    (folder / "files").mkdir()
    for number, path in enumerate(programs[::3] + launchers):
        (folder / "files" / str(number)).write_bytes(path.read_bytes())
        for flag in ("mdb", "imp") if path in launchers else ("mdb",):
            told = subprocess.run(["sigtool", f"--{flag}", path], capture_output=True, text=True).stderr
            with open(folder / f"real.{flag}", "a") as out:
                for fields in re.findall(r"\b(?:[1-9]\d*:[0-9a-f]{32}|[0-9a-f]{32}:\d+)$", told, re.M):
                    print(f"{fields}:{flag}.{fields.replace(':', '.')}", file=out)
    return folder


def common_string_signatures(corpus, folder, rng):
    """Real signatures find nothing in clean files, so a miss there cannot show. These are cut from the files themselves."""
    folder.mkdir()
    lines = []
    for part, targets in (("pe", "01"), ("elf", "06"), ("text", "037")):
        files = sorted(path for path in (corpus / part).rglob("*") if path.is_file() and 2000 < path.stat().st_size < 10**6)
        for path in rng.sample(files, min(len(files), 100)):
            words = [word for word in re.findall(rb"[a-z_]{18,40}", path.read_bytes()) if len(set(word)) > 9]
            if words:
                lines.append(f"Cut.{len(lines)}:{rng.choice(targets)}:*:{rng.choice(words).hex()}\n")
    (folder / "cut.ndb").write_text("".join(lines))
    return folder


def main():
    args, passed = arguments(__doc__), []
    with tempfile.TemporaryDirectory() as scratch:
        work = args.keep or Path(scratch)
        ours = lambda source: [args.binary, "scan", "--json", "--all-matches", "--cache-dir", work / "cache", "-s", source]
        for source in args.sets:
            loaded, total = loaded_share(args.binary, source)
            print(f"{source.name}: {loaded} of {total} signatures load, {loaded / total:.2%} (at least {LEAST_LOADED:.1%})")
            (folder := work / source.name).mkdir(parents=True)
            write_samples(source, folder, args.count, random.Random(args.seed))
            theirs = clamscan([source], folder)
            passed += [loaded / total >= LEAST_LOADED, len(theirs) > len(list(folder.iterdir())) / 10]
            for label, flags in (("whole", []), ("in chunks of 7", ["--chunk-size=7"])):
                passed.append(agree(f"{source.name}, {label}", names(scan(ours(source), *flags, folder)), theirs, LEAST))
        if args.corpus:
            sources = [*args.sets, common_string_signatures(args.corpus, work / "cut", random.Random(args.seed))]
            more = [flag for source in sources[1:] for flag in ("-s", source)]
            for part in ("pe", "elf", "text"):
                theirs = clamscan(sources, args.corpus / part)
                found = without_late_html(names(scan(ours(sources[0]), *more, args.corpus / part)), theirs)
                passed += [bool(theirs), agree(f"corpus, {part}", found, theirs, LEAST)]
            source = structure_signatures(args.corpus, work / "structure")
            theirs = clamscan([source], source / "files")
            records = scan(ours(source / "real.mdb"), "-s", source / "real.imp", source / "files")
            passed += ["imp." in str(theirs), agree("section and import hashes", names(records), theirs, LEAST)]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
