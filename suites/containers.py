#!/usr/bin/env python3
"""Containers made by other programs are opened, and hostile ones end as `incomplete`, from a file and from a pipe.

Needs clamav-testfiles, zip, 7z, tar, cpio, ar, gcab, qpdf, bzip2, xz and zstd.
"""
import argparse
import bz2
import hashlib
import io
import itertools
import random
import struct
import subprocess
import sys
import tempfile
import zipfile
import zlib
from email.message import EmailMessage
from pathlib import Path

from support.agreement import scan as scan_all
from support.daemon_process import Failed, need
from support.measured import scan

MARK = b"CONTAINER-3be1-MARK"
PAYLOAD = b"".join(b"line %d of filler\n" % number for number in range(3000)) + MARK + b"\n" + b"more filler\n" * 100
LEAST_TEST_FILES = 37
BOMB_SECONDS, BOMB_MEGABYTES = 10, 256
# Each packs the file `in` as `out`.
MAIN_PACKERS = {"zip": "zip -q - in >out", "7z": "7z a -bso0 out.7z in && mv out.7z out", "tar": "tar czf out in",
                "cpio": "echo in | cpio --quiet -o -H newc >out", "mail": None}
SELF_EXTRACTOR = "zip -q x.zip in && cat /bin/true x.zip >out"
OTHER_PACKERS = [
    "zip -q -fz out.zip in && mv out.zip out", "zip -q -Z bzip2 - in | cat >out", "zip -q - - <in | cat >out",
    SELF_EXTRACTOR, "gcab -cz out in", "ar rc out in",
    *(f"7z a -bso0 -tzip -mm={method} x.zip in && mv x.zip out" for method in ("Deflate64", "BZip2", "LZMA", "XZ")),
    *(f"7z a -bso0 {flags} x.7z in && mv x.7z out" for flags in ("-m0=LZMA", "-m0=PPMd", "-m0=BZip2", "-mf=BCJ2", "-mx=9")),
    *(f"tar c --format={form} in | gzip >out" for form in ("v7", "ustar", "pax", "gnu")),
    *(f"echo in | cpio --quiet -o -H {form} | gzip >out" for form in ("bin", "odc", "crc")),
    *(f"(echo first | {tool}; {tool} <in) >out" for tool in ("gzip", "bzip2", "xz", "zstd")), "xz --format=lzma <in >out",
]
LOCKERS = ["zip -q -P secret - in >out", "7z a -bso0 -psecret x.7z in && mv x.7z out",
           "7z a -bso0 -psecret -mhe x.7z in && mv x.7z out", "7z a -bso0 -tzip -mem=AES256 -psecret x.zip in && mv x.zip out"]
PDF_KEYS = ["40", "128 --use-aes=n", "128 --use-aes=y", "256"]


def pack(command, data):
    if command is None:
        message = EmailMessage()
        message["From"], message["Subject"] = "a@example.org", "sample"
        message.set_content("See the attachment.")
        message.add_attachment(data, maintype="application", subtype="octet-stream", filename="in")
        return message.as_bytes()
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "in").write_bytes(data)
        subprocess.run(command, shell=True, check=True, cwd=folder)
        return (Path(folder) / "out").read_bytes()


def pdf(password, key):
    page = b"%%PDF-1.4\n1 0 obj<</Type/Catalog/Pages 2 0 R>>endobj\n2 0 obj<</Type/Pages/Kids[3 0 R]/Count 1>>endobj\n" \
           b"3 0 obj<</Type/Page/Parent 2 0 R/MediaBox[0 0 9 9]/Contents 4 0 R>>endobj\n" \
           b"4 0 obj<</Length %d>>stream\n%s\nendstream\nendobj\ntrailer<</Root 1 0 R/Size 5>>\n" % (len(PAYLOAD), PAYLOAD)
    return pack(f"qpdf --no-warn --warning-exit-0 --allow-weak-crypto --encrypt '{password}' owner {key} -- in out", page)


def both_ways(command, path, data=None):
    if data is not None:
        path.write_bytes(data)
    return [scan(command, path, piped) for piped in (False, True)]


def test_files(binary, folder, work):
    program = (folder / "clam.exe").read_bytes()
    (work / "clam.hdb").write_text(f"{hashlib.md5(program).hexdigest()}:{len(program)}:Clam\n")
    command, paths = [binary, "scan", "--no-cache", "-s", work / "clam.hdb"], sorted(folder.iterdir())
    verdicts = {path.name: [each.record["verdict"] for each in both_ways(command, path)] for path in paths}
    found = sum(pair == ["infected"] * 2 for pair in verdicts.values())
    print(f"clamav-testfiles: {found} of {len(paths)} found (at least {LEAST_TEST_FILES})")
    need(all(file == pipe for file, pipe in verdicts.values()), f"a file and a pipe disagree: {verdicts}")
    need(found >= LEAST_TEST_FILES, verdicts)
    need(not any("clean" in pair for pair in verdicts.values()), f"one is called clean: {verdicts}")


def real_archives(command, work):
    def expect(title, data, verdict, depth=0):
        for record, _, _ in both_ways(command, work / "sample", data):
            deepest = max((len(found["member"]) for found in record["detections"]), default=0)
            need(record["verdict"] == verdict and deepest >= depth, f"{title}: {record}")
            need(verdict == "incomplete" or not record["reasons"], f"{title}: {record}")

    chains = list(itertools.product(MAIN_PACKERS, repeat=3))
    for chain in chains:
        data = PAYLOAD
        for name in chain:
            data = pack(MAIN_PACKERS[name], data)
        expect(chain, data, "infected", depth=3)
    for packer in (*MAIN_PACKERS.values(), *OTHER_PACKERS):
        expect(packer, pack(packer, PAYLOAD), "infected", depth=1)
        expect(packer, whole := pack(packer, PAYLOAD.replace(MARK, random.Random(1).randbytes(90_000))), "clean")
        if packer and packer != SELF_EXTRACTOR:
            expect(f"cut short: {packer}", whole[:-30_000], "incomplete")
    # A zip that was only found is scanned as far as it goes, and its damage is not reported.
    for start, verdict in ((b"", "clean"), (PAYLOAD, "infected")):
        whole = pack(SELF_EXTRACTOR, start + random.Random(1).randbytes(90_000))
        expect("a self-extractor cut short", whole[:-30_000], verdict)
    for form in ("--format=gnu", *(f"--format=pax --sparse-version={version}" for version in ("0.0", "0.1", "1.0"))):
        sparse = pack(f"dd status=none if=in of=holes bs=1M seek=20 && tar cSf out {form} holes", MARK)
        for record, _, _ in both_ways(command, work / "sample", sparse):
            need(record["detections"][0]["offset"] == 20 << 20, f"sparse, {form}: {record}")
    for locker in LOCKERS:
        expect(locker, pack(locker, PAYLOAD), "incomplete")
    for key in PDF_KEYS:
        expect(f"PDF, {key}", pdf("", key), "infected", depth=1)
        expect(f"PDF with a password, {key}", pdf("secret", key), "incomplete")
    print(f"{len(chains)} nestings three deep, {len(OTHER_PACKERS)} other forms and {len(LOCKERS) + len(PDF_KEYS)} "
          "kinds of encryption give the right verdicts")


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for number, data in enumerate(members):
            archive.writestr(f"{number:05}", data)
    return buffer.getvalue()


def overlapping_zip(entries):
    """Every entry of the directory points at the same bytes."""
    one = zipped([bytes(64 << 20)])
    start, end = one.rindex(b"PK\1\2"), one.rindex(b"PK\5\6")
    directory = b"".join(one[start:end - 5] + b"%05d" % number for number in range(entries))
    return one[:start] + directory + struct.pack("<4s4H2IH", b"PK\5\6", 0, 0, entries, entries, len(directory), start, 0)


def hostile_files():
    gzip = lambda data: zlib.compress(data, 9, wbits=31)
    yield "gzip in gzip, 400 GB", gzip(gzip(bytes(100_000_000)) * 4000)
    yield "bzip2, 400 GB", bz2.compress(bytes(40_000_000)) * 10_000
    yield "zstd, 400 GB", b"\x28\xb5\x2f\xfd\0\x38" + b"\2\0\x10\0" * 3_000_000 + b"\1\0\0"
    layers = bytes(10 << 20)
    for _ in range(4):
        layers = zipped([layers] * 16)
    yield "zip in four layers, 680 GB", layers
    yield "overlapping zip entries, 670 GB", overlapping_zip(10_000)
    yield "sparse tar, 500 GB", pack("truncate -s 500G in && tar cSf out in", b"")
    for name, wrap in (("zip", lambda data: zipped([data])), ("gzip", gzip)):
        nested = b"innermost"
        for _ in range(200):
            nested = wrap(nested)
        yield f"200 levels of {name}", nested


def bombs(command, work):
    for title, data in hostile_files():
        for record, seconds, megabytes in both_ways(command, work / "bomb", data):
            print(f"{title}: {record['verdict']} in {seconds:.1f} s and {megabytes:.0f} MB", flush=True)
            need(record["verdict"] == "incomplete" and seconds < BOMB_SECONDS and megabytes < BOMB_MEGABYTES, str(record)[:999])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, required=True)
    parser.add_argument("--test-files", type=Path, default=Path("/usr/share/clamav-testfiles"), metavar="DIR")
    parser.add_argument("--intact", type=Path, required=True, metavar="DIR", help="real archives, which must come out clean")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        work, binary = Path(folder), args.binary.resolve()
        (work / "mark.toml").write_text(f'[[signature]]\nname = "Mark"\ntext = "{MARK.decode()}"\n')
        command = [binary, "scan", "--no-cache", "--all-matches", "-s", work / "mark.toml"]
        try:
            test_files(binary, args.test_files, work)
            real_archives(command, work)
            bombs(command, work)
            records = scan_all([*command, "--json"], args.intact)
            need(records and all(each["verdict"] == "clean" for each in records.values()), records)
            print(f"{len(records)} real archives are clean")
        except Failed as failure:
            sys.exit(f"FAILED: {failure}")


if __name__ == "__main__":
    main()
