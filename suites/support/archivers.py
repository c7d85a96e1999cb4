"""Archives and disk images, made by the programs that people use. The suites and the benchmark share them."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

from .daemon_process import need

# A shell command that packs the files of the folder `tree` as `out`, or a function that does. $MB is room enough.
Archiver = str | Callable[[Path], None]


def rar(**options: object) -> Archiver:
    """RAR itself is not free, so PyPI's rars stands in for it."""

    def write(folder: Path) -> None:
        import rars

        builder = rars.RarBuilder(**options)
        for path in sorted((folder / "tree").iterdir()):
            builder.add_bytes(path.read_bytes(), path.name)
        (folder / "out").write_bytes(builder.to_bytes())

    return write


def named(ending: str, command: str) -> str:
    """For a program that insists on its own ending."""
    return f"cd tree && {command} ../out.{ending} * && mv ../out.{ending} ../out"


def fat(flags: str = "", megabytes: str = "$MB") -> str:
    return f"mkfs.fat -C {flags} out $(({megabytes} * 1024)) && mcopy -i out tree/* ::"


def ntfs(flags: str = "", copy: str = "") -> str:
    each = f'for file in tree/*; do ntfscp {copy} out "$file" "${{file#tree/}}"; done'
    return f"truncate -s ${{MB}}M out && mkntfs -FQ {flags} out && {each}"


def partitioned(volume: str, table: str) -> str:
    """`table` is a script for sfdisk, whose last partition starts at 2 MB."""
    return (
        f"{volume} && mv out volume && truncate -s $((MB + 3))M out && printf '{table}' | sfdisk out && "
        "dd if=volume of=out bs=1M seek=2 conv=notrunc,sparse"
    )


def converted(disk: str, flags: str) -> str:
    return f"{disk} && mv out disk && qemu-img convert -f raw {flags} disk out"


MBR, LOGICAL, GPT = "4096,,", "2048,,5\\n4096,,", "label:gpt\\n4096,,"
# These hold the files under their names.
ARCHIVERS: dict[str, Archiver] = {
    "RAR 2": rar(format="rar20", solid=True),
    "RAR 3": rar(format="rar29", solid=True),
    "RAR 5": rar(format="rar50", solid=True),
    "RAR 7": rar(format="rar70"),
    "ISO 9660": "genisoimage -no-pad -l -o out tree",
    "ISO with Joliet and Rock Ridge": "genisoimage -no-pad -J -R -o out tree",
    "ISO with zisofs": "mkzftree tree packed && genisoimage -no-pad -R -z -o out packed",
    "ISO with UDF": "genisoimage -no-pad -udf -o out tree",
    "ISO that boots from FAT": f"{fat()} && mkdir cd && mv out cd/efi && "
    "xorriso -as mkisofs -no-pad -e efi -no-emul-boot -efi-boot-part --efi-boot-image -o out cd",
    "FAT12": fat("-F12"),
    "FAT16": fat("-F16 -s1", "(MB + 2)"),
    "FAT32": fat("-F32 -s1", "(MB + 33)"),
    "NTFS": ntfs(),
    "NTFS, compressed": ntfs("-C"),
    "FAT behind MBR": partitioned(fat(), MBR),
    "NTFS in a logical partition": partitioned(ntfs(), LOGICAL),
    "FAT behind GPT": partitioned(fat(), GPT),
    "fixed VHD": converted(partitioned(fat(), MBR), "-O vpc -o subformat=fixed"),
    "dynamic VHD": converted(partitioned(ntfs(), MBR), "-O vpc"),
    "VHDX": converted(partitioned(ntfs(), GPT), "-O vhdx -o block_size=1M"),
    "VHDX without partitions": converted(fat(), "-O vhdx -o block_size=1M"),
    **{f"ARJ, method {method}": named("arj", f"arj a -m{method}") for method in (0, 1, 4)},
    **{f"LHA, -lh{method}-": named("lzh", f"jlha ao{method}") for method in (5, 6, 7)},
    "zip with PPMd": named("zip", "7z a -tzip -mm=PPMd"),
    "7z with Deflate64": named("7z", "7z a -m0=Deflate64 -mf=off"),
    **{
        f"SquashFS with {method}": f"mksquashfs tree out -nopad -comp {method}"
        for method in ("gzip", "lzo", "lz4", "xz", "zstd")
    },
    "LZ4": "tar c tree | lz4 -BD -B4 >out",
    "legacy LZ4": "tar c tree | lz4 -l >out",
    "lzip": "tar c tree | lzip -b 100kB >out",
    "compress": "tar c tree | compress -f >out",
}


def lockers(password: str) -> dict[str, Archiver]:
    return {
        "zip": named("zip", f"zip -P {password}"),
        "stored zip": named("zip", f"zip -0 -P {password}"),
        "streamed zip": f"cd tree && zip -P {password} - * | cat >../out",
        **{f"zip, AES-{bits}": named("zip", f"7z a -tzip -mem=AES{bits} -p{password}") for bits in (128, 192, 256)},
        "7z": named("7z", f"7z a -p{password}"),
        "7z with hidden names": named("7z", f"7z a -mhe -p{password}"),
        "RAR 2": rar(format="rar20", password=password),
        "RAR 3": rar(format="rar29", password=password, solid=True),
        "RAR 3 with hidden names": rar(format="rar30", password=password, encrypt_headers=True),
        "RAR 5": rar(format="rar50", password=password, solid=True),
        "RAR 5 with hidden names": rar(format="rar50", password=password, encrypt_headers=True),
    }


def pack(archiver: Archiver, files: dict[str, bytes], target: Path) -> Path:
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        folder = Path(scratch)
        (folder / "tree").mkdir()
        for name, content in files.items():
            (folder / "tree" / name).write_bytes(content)
        if callable(archiver):
            archiver(folder)
        else:
            megabytes = 2 + sum(len(content) + 8192 for content in files.values()) * 5 // 4 // 2**20
            script = f"PATH=$PATH:/usr/sbin MB={megabytes}; {archiver}"
            done = subprocess.run(["sh", "-ec", script], cwd=folder, capture_output=True, stdin=subprocess.DEVNULL)
            need(done.returncode == 0, f"{archiver}: {done.stderr[-500:]}")
        return shutil.move(folder / "out", target)
