"""First inputs and dictionaries for the targets, made here so that no outside file is needed."""
import base64
import bz2
import gzip
import hashlib
import importlib
import io
import lzma
import random
import re
import shutil
import struct
import subprocess
import sys
import tarfile
import tempfile
import zipfile
import zlib
from email.message import EmailMessage
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BODY = b"text, text, text and SIEVE-MARK and more text\n"
SAMPLE = b"\n====\nMZ abcd ABCD a\0b\0c\0d\0 abab 1234 efgh"
MD5, SHA1, SHA256 = (hashlib.new(name, b"abcd").hexdigest() for name in ("md5", "sha1", "sha256"))
# A target's dictionary is the short literals in these sources.
SOURCES = {
    "toml": ["signature/toml"], "hash_list": ["signature/hash_list"], "clamav": ["signature/clamav"],
    "yara": ["signature/yara", "signature/expr"], "protocol": ["daemon/clamd"], "containers": ["formats/container"],
    "content": ["formats/content"], "search": ["formats/container/search"], "upload": ["formats/container/upload"],
    "archives": ["formats/container/rar", "formats/container/squashfs"], "disks": ["formats/container/disk"],
    "mail": ["formats/container/mail"], "pdf": ["formats/container/pdf"],
    "office": ["formats/container/ole", "formats/container/rtf", "formats/container/markup"],
    "packers": ["formats/container/executable/upx"], "installers": ["formats/container/executable"],
    "modules": ["formats/executable", "engine/rules/expr/modules"],
    "image": [], "split": [],
}
WORDS = ("{2-300} [4-] ?? 6? ~61 (61|62) * .{0,400} [^a] (?i) (?s) \\b +? |  and | or |not | at | in (0..9)| of them|"
         "for any i in (1..#r) : (|@r[1]|!h[1]|#r|#h|$r|$h|filesize|uint16(0)")


def dictionary(target):
    words = set(re.split(r"\|| (?=[{\[?6~(*.\\+])", WORDS)) if target in ("toml", "yara", "split") else set()
    words = {word.encode() for word in words}
    for path in (path for folder in SOURCES[target] for path in (ROOT / "src" / folder).rglob("*.rs")):
        for literal in re.findall(r'"((?:[ !#-\[\]-~]|\\[nrt0]|\\x[0-9a-fA-F]{2}){2,24})"', path.read_text()):
            words.add(literal.replace("\\0", "\\x00").encode().decode("unicode_escape").encode("latin-1"))
    return "".join('"' + "".join(f"\\x{byte:02x}" for byte in word) + '"\n' for word in sorted(words | {b"\r\n"}) if word)


def toml():
    for path in [*(ROOT / "signatures").glob("*.toml"), ROOT / "fuzz/image.toml"]:
        yield from (b"[[signature]]" + table + SAMPLE for table in path.read_bytes().split(b"[[signature]]")[1:])
    yield f'[[signature]]\nname = "A"\nmd5 = "{MD5}"\n[[allow]]\nname = "B*"\n[[allow]]\nsha256 = "{SHA256}"\n'
    yield '[[signature]]\r\nname = "A"\r\ntext = "abcd"\r\noffset = "EOF-16"\r\n'.encode("utf-16")


def hash_list():
    lists = [f"{SHA256}  a file\n{SHA256} *b\n", f"# note\n{MD5}\n\n{SHA1.upper()} Name\n", f"SHA256 (a) = {SHA256}\n",
             f'name,md5,size\r\n"a, b",{MD5},4\r\n', f"sha256\tsignature\n{SHA256}\tName\n"]
    yield from (text + "\n====\nabcd" for text in lists)
    yield from (text.encode(encoding) for text in lists for encoding in ("utf-16", "utf-8-sig"))


def clamav():
    """The first byte is the place of the file's ending in `CLAMAV_ENDINGS` of src/fuzzing.rs."""
    bodies = ["61626364", "6162??64{1-300}6566*6768", "6162(63|64)!(6566)6?61", "(B)61626364(L)", "6162[1-4]64"]
    offsets = ["*", "3", "EOF-4", "EP+2,8", "S1+0", "SE1", "SL+4"]
    logical = ["0&1;61626364;65666768::i", "(0|1)>2,1;61626162::wa;31323334::f", "0=0|1<3;6162;EOF-4:65666768",
               r"0&1;61626364;0/(a)b(?=c)\1?.{2,9}/ig", "0&1;61626162;0(>>5#ib4#>10,<9999)", "0&1;6162;3,9:0/ab+/re"]
    kinds = [
        [f"Name:{target}:{offset}:{body}:51:255" for body in bodies for target, offset in zip("0011137", offsets)],
        [f"Name;Engine:81-255,Target:0,FileSize:1-999;{rest}" for rest in logical]
        + ["Name;Engine:81-255,Target:1,Container:CL_TYPE_ZIP,NumberOfSections:1-3,EntryPoint:1-99;0;61626364"],
        ["Name=61626364"], [f"{MD5}:4:Name"], [f"{SHA256}:*:Name:73"], [f"512:{MD5}:Name"], [f"512:{SHA1}:Name"],
        [f"{MD5}:*:Name"], [f"{MD5}:4:Name"], ["a.ndb:1:Name"], [f"Name:{MD5}"],
    ]
    yield from (bytes([kind]) + line.encode() + SAMPLE for kind, lines in enumerate(kinds) for line in lines)
    table = b"Name:0:*:61626364\n"
    info = f"ClamAV-VDB:x\ninput.ndb:{len(table)}:{hashlib.sha256(table).hexdigest()}\n".encode()
    plain = tar({"input.info": info, "input.ndb": table}, tarfile.USTAR_FORMAT)
    for kind, body in ((len(kinds), gzip.compress(plain)), (len(kinds) + 1, plain)):
        header = f"ClamAV-VDB:01 Jan 2026 00-00 +0000:1:1:90:{hashlib.md5(body).hexdigest()}:X:builder:1767225600"
        yield bytes([kind]) + header.encode().ljust(512) + body + SAMPLE


def yara():
    strings = ['"abcd" nocase wide ascii fullword', '"abcd" xor(0-3) private', '"abcdef" base64 base64wide',
               "{ 61 ?2 [1-300] ~63 ( 64 | 65 66 ) [-] 68 }", r"/a(b|c)+?\b.{2,400}[^x]$/is"]
    conditions = ["$a and not $b", "#a in (0..99) > 1 or @b[1] + !a[1] == 9", "any of them at 3", "50% of ($*)",
                  "for all of ($a, $b) : ($ in (0..filesize))", "for any i in (1..#a) : (uint16be(@a[i]) >> 1 \\ #b > 2)",
                  'all of them and filename matches /a/ or extension icontains "x"',
                  "all of them and math.entropy(0, filesize) > 1.5 and defined pe.sections[0].name",
                  f'any of them and hash.md5(3, 4) == "{MD5}" and for any s in elf.sections : (s.size > 0)']
    imports = "".join(f'import "{module}"\n' for module in ("pe", "elf", "math", "hash"))
    for number, condition in enumerate(conditions * 2):
        yield (f'{imports}rule A : tag {{ meta: n = 1 strings: $a = {strings[number % 5]} $b = "ab" '
               f"condition: {condition} }}").encode() + SAMPLE
    yield b"global private rule A { condition: filesize < 1KB } rule B { condition: A and 1 of (A*) }" + SAMPLE


def protocol():
    upload = b"".join(struct.pack(">I", len(chunk)) + chunk for chunk in (BODY[:25], BODY[25:], b""))
    commands = [b"PING", b"VERSION", b"VERSIONCOMMANDS", b"STATS", b"STATUS", b"RELOAD", b"FILDES", b"SCAN a", b"QUIT"]
    for prefix, end in ((b"z", b"\0"), (b"n", b"\n"), (b"", b"\n")):
        yield from (prefix + command + end for command in commands)
        yield prefix + b"INSTREAM" + end + upload
    yield b"zIDSESSION\0zPING\0" + (b"zINSTREAM\0" + upload) * 3 + b"zEND\0"


def tar(members, style):
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w", format=style) as archive:
        for name, data in members.items():
            (info := tarfile.TarInfo(name)).size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return out.getvalue().rstrip(b"\0") + bytes(1536)


def zipped(data, method, zip64=False):
    with zipfile.ZipFile(out := io.BytesIO(), "w", method) as archive:
        archive.writestr("first", "nothing")
        with archive.open("folder/second", "w", force_zip64=zip64) as member:
            member.write(data)
    return out.getvalue()


def made_by_tools():
    """From those of the tools that are installed."""
    commands = ["7z a out.7z body", "7z a -m0=PPMd -mhc=off out.7z body", "7z a -mf=BCJ -mhc=off out.7z body",
                "7z a -mm=Deflate64 out.zip body", "zip -P secret out.zip body", "zstd body -o out", "gcab -cz out body",
                "gcab -c out body", "ar rc out body", *(f"cpio -o -H {style} -O out" for style in ("newc", "odc", "bin"))]
    for command in map(str.split, commands):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "body").write_bytes(BODY * 3)
            if shutil.which(command[0]):
                subprocess.run(command, cwd=folder, input=b"body\n", capture_output=True, check=True)
                yield next(Path(folder).glob("out*")).read_bytes()


def compound_file():
    """An OLE2 file of a header, an allocation table, a directory and one stream."""
    end, free = 0xFFFFFFFE, 0xFFFFFFFF

    def entry(name, kind, child, start, size):
        return struct.pack("<64sHBBIII36xIQ", name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, free, free, child,
                           start, size)

    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack("<16x5H6x10I", 62, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, end, 0, end, 0, 0)
    table = struct.pack("<10I", 0xFFFFFFFD, end, *range(3, 10), end)
    directory = entry("Root Entry", 5, 1, end, 0) + entry("\1Ole10Native", 2, free, 2, 4096)
    return header.ljust(512, b"\xff") + table.ljust(512, b"\xff") + directory.ljust(512, b"\0") + BODY.ljust(4096)


def documents():
    for encoding in ("base64", "quoted-printable"):
        mail = EmailMessage()
        mail["Received"], mail["From"], mail["Subject"] = "by host.invalid", "a@host.invalid", "Test"
        mail.set_content("text")
        mail.add_attachment(BODY, "application", "octet-stream", filename="é.bin", cte=encoding)
        yield from (mail.as_bytes(), b"From a@host.invalid Thu Jan  1 00:00:00 2026\n" + mail.as_bytes())
    filters = {b"/FlateDecode": zlib.compress(BODY), b"/ASCIIHexDecode": BODY.hex().encode() + b">",
               b"[/ASCII85Decode /FlateDecode]": base64.a85encode(zlib.compress(BODY)) + b"~>",
               b"/RunLengthDecode": bytes([len(BODY) - 1]) + BODY + b"\x80", b"/LZWDecode": bytes.fromhex("800b6050220c0c8501"),
               b"/FlateDecode /DecodeParms << /Predictor 12 /Columns 4 >>": zlib.compress(b"\2abcd" * 9)}
    for name, data in filters.items():
        yield (b"%%PDF-1.5\n1 0 obj\n<< /Filter %s /Length %d >>\nstream\n%s\nendstream\nendobj\n2 0 obj\n<< /JS (a\\051) >>\n"
               b"endobj\ntrailer\n<< /Root 2 0 R >>\n%%%%EOF\n" % (name, len(data), data))
    yield rb"{\rtf1{\object\objemb{\*\objdata 0105000002000000080000005061636b61676500" + BODY.hex().encode() + b"}}}"
    yield compound_file()


def variants(family, *fixtures):
    """What the differential suite writes, and the encrypted files of the unit tests."""
    sys.path.insert(0, str(ROOT / "suites"))
    writers, rng = importlib.import_module(f"variants.{family}").WRITERS, random.Random(1)
    yield from (writer(rng, BODY).data for writer in writers for _ in range(150 // len(writers)))
    yield from (path.read_bytes() for pattern in fixtures for path in sorted((ROOT / "tests/data").glob(pattern)))


def mail():
    return variants("mail")


def pdf():
    return variants("pdf", "pdf/*.pdf")


def office():
    return variants("office", "office/*.*")


def containers():
    yield from (zipped(BODY, method) for method in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA))
    yield from (zipped(zipped(BODY, 8), 8, zip64=True), executable() + zipped(BODY, 8))
    yield from (tar({"long/" * 30 + "name": gzip.compress(BODY)}, style) for style in (tarfile.GNU_FORMAT, tarfile.PAX_FORMAT))
    yield from (gzip.compress(BODY) * 2, bz2.compress(BODY), lzma.compress(BODY, preset=0),
                lzma.compress(BODY, lzma.FORMAT_ALONE, preset=0))
    yield from made_by_tools()
    for path in (ROOT / "tests/data/streams").glob("*.*"):
        yield gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    yield from documents()


def executable():
    """A PE file with one section, which holds the entry point and an import."""
    optional = struct.pack("<H14xI8x3I16x2I28xI8x2I", 0x10B, 0x1080, 0x400000, 0x1000, 512, 0x2000, 512, 16, 0x1000, 40)
    headers = (b"MZ".ljust(60, b"\0") + struct.pack("<I4sHH12xHH", 64, b"PE", 0x14C, 1, 224, 0x102) + optional.ljust(224, b"\0")
               + struct.pack("<8s4I12xI", b".text", 512, 0x1000, 512, 512, 0x60000020))
    section = struct.pack("<I8xII20xI4x16s2x62s", 0x1028, 0x1030, 0x1028, 0x1040, b"library.dll", b"Function") + b"mark"
    return headers.ljust(512, b"\0") + section.ljust(512, b"\0")


def packers() -> list[bytes]:
    samples = sorted((ROOT / "tests/data/executables").glob("*.*"))
    return [path.read_bytes() for path in samples if path.stem not in ("make", "nsis")]


def installers() -> list[bytes]:
    sys.path.insert(0, str(ROOT / "suites"))
    from support import installers as write

    nsis = [path.read_bytes() for path in sorted((ROOT / "tests/data/executables").glob("nsis.*"))]
    cabinet, packed = write.installshield_cabinet(BODY), zlib.compress(BODY)
    launcher = b"data1.cab\0Disk1\\data1.cab\x001.0\0%d\0%s" % (len(cabinet), cabinet)
    pyz = b"PYZ\0\xa7\r\r\n" + struct.pack(">I", 12 + len(packed)) + packed
    pyz += struct.pack("<cI7scIcIcI", b"[", 1, b")\2z\1m)\3", b"i", 0, b"i", 12, b"i", len(packed))
    pyinstaller = pyz + struct.pack(">4IBc6s", 24, 0, len(pyz), len(pyz), 0, b"z", b"a.pyz")
    pyinstaller += struct.pack(">8s4I64s", b"MEI\14\13\12\13\16", len(pyz) + 112, len(pyz), 24, 311, b"python3.dll")
    script = write.autoit("SIEVE-MARK", write.autoit_entry("file", BODY))
    sis = struct.pack("<3I6x2H30xI12x", 1, 0x10003A12, 0x10000419, 1, 1, 68)
    sis += struct.pack("<20x4I12x", 2, 0, len(packed), 116) + packed
    overlays = [nsis[0], script, launcher, write.installshield_wrapper({"a.msi": BODY}), pyinstaller]
    return [*nsis, script, cabinet, pyz, sis, write.onenote([BODY]), *(executable() + each for each in overlays)]


def content():
    page = ('<!DOCTYPE html><html><!-- c --><a HREF="a%41&#x42;&amp;">x</a><script>mark("\\x41" + unescape("%42")) // c\n'
            f'</script><style>a{{}}</style><img src="data:image/gif;base64,{base64.b64encode(BODY).decode()}"></html>')
    yield from (page, page.encode("utf-16"), "Mark \t MARK\r\né text " * 3, BODY, executable())
    yield (b"\x7fELF\2\1\1".ljust(16, b"\0") + struct.pack("<HHIQQQI6H", 2, 62, 1, 0x10B8, 64, 120, 0, 64, 56, 1, 64, 1, 0)
           + struct.pack("<II6Q", 1, 5, 0, 0x1000, 0x1000, 188, 188, 1) + struct.pack("<II4Q24x", 0, 1, 6, 0x10B8, 184, 4) + b"mark")
    thin = (struct.pack("<8I", 0xFEEDFACF, 0x1000007, 3, 2, 1, 152, 0, 0) + struct.pack("<II16s4Q4I", 25, 152, b"__TEXT", 0, 188, 0, 188, 5, 5, 1, 0)
            + struct.pack("<16s16sQQI28x", b"__text", b"__TEXT", 184, 4, 184) + b"mark")
    yield from (thin, struct.pack(">7I", 0xCAFEBABE, 1, 0x1000007, 3, 28, len(thin), 0) + thin)


def search():
    yield from (seed for seed in [*containers(), *content()] if isinstance(seed, bytes))
    packed = base64.encodebytes(gzip.compress(BODY))
    yield from (packed, b"atob('" + base64.b64encode(BODY) + b"')", b"\nbegin-base64 644 a\n" + packed + b"====\n")
    yield from (b"\nbegin 644 a\n*4TE%5D4M34%22P  \n`\nend\n", b"\n=ybegin line=128 name=a\n}so\x80oWwk|u\n=yend\n")
    yield b"\n--b\nContent-Type: a/b\nContent-Transfer-Encoding: base64\n\n" + packed + b"--b--\n"


def upload():
    form = b'--b\r\nContent-Disposition: form-data; name="f"; filename="a"\r\n\r\n' + BODY + b"\r\n--b--\r\n"
    codings = {b"": form, b"gzip": gzip.compress(form), b"deflate": zlib.compress(form)}
    yield from (b"multipart/form-data; boundary=b\n" + name + b"\n" + body for name, body in codings.items())
    for name, ending in ((b"br", "br"), (b"zstd", "zst")):
        yield b"text/plain\n" + name + b"\n" + (ROOT / f"tests/data/streams/text.{ending}").read_bytes()


def archives():
    for path in sorted((ROOT / "tests/data/archives").glob("*.*")):
        if path.suffix != ".xz":
            yield path.read_bytes()


def disks():
    for path in sorted((ROOT / "tests/data/archives").glob("*.xz")):
        data = lzma.decompress(path.read_bytes())[:32 << 20]
        sectors = [data[at:at + 512] for at in range(0, len(data) - 511, 512)]
        # Tables and headers have zeros in them; content, which has none, is left out.
        kept = [number for number, sector in enumerate(sectors) if any(sector) and bytes(2) in sector][:380]
        yield b"".join(struct.pack("<H", number) + sectors[number] for number in [*kept, len(sectors) - 1])


def modules():
    sys.path.append(str(ROOT / "suites"))
    from support import module_cases
    yield from (data for data, _ in module_cases.read())


def image():
    yield from (struct.pack("<HB", place, 0xFF) for place in range(0, 6000, 150))


def split():
    regexes = ["ab+c", "(?i)a.{2,300}b", r"\bab(c|dd)*a$", "^a[^b]{0,600}?cc", "(ab){3,}"]
    hexes = ["61 62 ?? 61", "61 62 {2-400} 63 63", "61 61 * 62 (63|64 64) ~61", "6? 62 63 64 61 62 63 64", "63 {300} 61"]
    conditions = ["$r and $h", "#r > 2 or #h == 1", "$r at 0 and not $h", "@h[2] > @r[1]", "$r in (4..900) or !h[1] > 5"]
    for lines in zip(regexes, hexes, conditions):
        yield "\n".join(["\5", *lines, "abcaabcdabcd ababab"]).encode() + b"\xff\x50cc abdda aabc\xff\xffabca"


def write(target, folder):
    folder.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(globals()[target]()):
        (folder / f"seed-{number}").write_bytes(seed.encode() if isinstance(seed, str) else seed)
