use super::recognise::{SYNC, identify};
use super::*;
use crate::formats::container::samples::{noise, open, patched, sample, text};
use crate::formats::container::testing::Collected;
use crate::object::Kind;

/// Where the ISO 9660 record of this name starts, counted from the name.
const RECORD: isize = -33;

#[test]
fn every_layer_is_opened() {
    let cases = [
        ("joliet.iso", Kind::Iso, ""),
        ("rock-ridge.iso", Kind::Iso, ""),
        ("zisofs.iso", Kind::Iso, ""),
        ("bridge.iso", Kind::Iso, ""),
        ("fat12", Kind::Fat, ""),
        ("fat16", Kind::Fat, ""),
        ("fat32", Kind::Fat, ""),
        ("ntfs", Kind::Ntfs, ""),
        ("gpt", Kind::Gpt, "<partition 1>/"),
        ("mbr", Kind::Mbr, "<partition 2>/"),
        ("dynamic.vhd", Kind::Vhd, "<partition 2>/"),
        ("dynamic.vhdx", Kind::Vhdx, "<partition 2>/"),
    ];
    for (name, kind, root) in cases {
        let bytes = sample(name);
        assert_eq!(identify(&bytes), Some(kind), "{name}");
        let found = open(&bytes);
        found.assert_has_the_files(root, name);
        assert_eq!(found.contents().iter().filter(|content| **content == noise()).count(), 1, "{name}");
        let cut = memchr::memmem::find(&bytes, &noise()[..100]).unwrap_or(bytes.len() - 4096) + 100;
        assert!(open(&bytes[..cut]).is_damaged(), "{name}");
    }
}

#[test]
fn discs_give_all_their_files() {
    assert_eq!(open(&sample("plain.iso")).names(), ["A_LONG_N.TXT", "DOCS/TINY", "DOCS/DEEP/NOISE.BIN"]);
    assert!(open(&sample("rock-ridge.iso")).contents().contains(&&b"deep\n"[..]));
    let boot = open(&sample("boot.iso"));
    open(boot.content_of("<boot image 1>").unwrap()).assert_has_the_files("", "boot image");
    let empty = open(&sample("empty.udf"));
    assert!(empty.members.is_empty() && empty.faults.is_empty(), "{empty:?}");

    let frame = |sector: &[u8]| [SYNC, b"\0\0\0\x01", sector, &[0; 288]].concat();
    open(&sample("joliet.iso").chunks(2048).flat_map(frame).collect::<Vec<_>>())
        .assert_has_the_files("", "raw");
}

#[test]
fn a_file_that_only_one_tree_lists_is_found() {
    let joliet_name: Vec<u8> = "tiny".bytes().flat_map(|byte| [0, byte]).collect();
    let found = open(&patched(&sample("joliet.iso"), &joliet_name, RECORD + 10, &[0; 4]));
    assert_eq!(
        (found.content_of("docs/tiny"), found.content_of("DOCS/TINY")),
        (Some(&b""[..]), Some(&b"tiny\n"[..]))
    );
}

#[test]
fn ntfs_gives_streams_and_compressed_files() {
    let found = open(&sample("ntfs"));
    let stream = |name: &str| {
        ["docs/tiny", "link"].iter().find_map(|file| found.content_of(&format!("{file}:{name}")))
    };
    assert_eq!([stream("stream"), stream("many30")], [Some(&b"hidden"[..]), Some(b"30")]);
    let (member, content) = found.members.iter().find(|(member, _)| member.name == b"packed/text").unwrap();
    assert!(*content == text() && member.packed_size < member.size);
}

#[test]
fn cycles_are_named_and_hide_nothing_else() {
    let iso = sample("plain.iso");
    let found = open(&patched(&iso, b"\x04DEEP", RECORD + 3, &iso[0x8000 + 158..][..4]));
    assert_eq!((&found.faults[..], found.members.len()), (&[Fault::Cycle][..], 2));

    let fat = sample("fat12");
    let docs = memchr::memmem::find(&fat, b"DOCS       ").unwrap();
    let found = open(&patched(&fat, b"DEEP       ", 26, &fat[docs + 26..][..2]));
    assert_eq!((&found.faults[..], found.members.len()), (&[Fault::Cycle][..], 2));
    // The fifth cluster of the long file leads back to the second.
    assert!(
        open(&patched(&sample("fat16"), b"\x04\0\x05\0\x06\0\x07\0", 6, b"\x04"))
            .faults
            .contains(&Fault::Cycle)
    );

    let mut disk = sample("mbr");
    disk[9000 * 512 + 462..][..16].copy_from_slice(b"\0\0\0\0\x05\0\0\0\0\0\0\0\x01\0\0\0");
    let found = open(&disk);
    assert!(found.faults == [Fault::Cycle] && found.contents().contains(&&noise()[..]));
}

#[test]
fn overlapping_files_cannot_multiply_an_image() {
    let iso = sample("plain.iso");
    let whole_image = [[0; 8], (iso.len() as u64).to_le_bytes()].concat();
    assert_eq!(open(&patched(&iso, b"TINY.;1", RECORD + 2, &whole_image)).faults, [Fault::Overlap]);
}

#[test]
fn a_virtual_disk_without_a_file_system_is_one_member() {
    let vhd = sample("dynamic.vhd");
    let found = open(&patched(&vhd, b"\x55\xaa", 0, b"\0\0"));
    assert!(found.names() == ["<disk>"] && found.faults.is_empty());
    let mut differencing = vhd.clone();
    differencing[vhd.len() - 512 + 63] = 4;
    assert!(matches!(open(&differencing).faults[..], [Fault::Unsupported(_)]));
}

#[test]
fn other_formats_are_named_and_look_alikes_are_not() {
    let at = |offset: usize, bytes: &[u8]| [&vec![0; offset], bytes, &[0; 2048]].concat();
    let cases = [
        (at(0, b"QFI\xfb\0\0\0\x03"), "qcow disk image"),
        (at(0, b"KDMV\x01"), "VMDK disk image"),
        (at(64, b"\x7f\x10\xda\xbe\x01\0\x01"), "VDI disk image"),
        (at(0, b"XFSB\0\0\x10"), "XFS file system"),
        (at(1024, b"\xe2\xe1\xf5\xe0\0\0\0\0\0\0\0\0\x0c"), "EROFS file system"),
        (at(0, b"\x85\x19\x03\x20\x0c\0\0\0\xb1\xb0\x1e\xe4"), "JFFS2 file system"),
    ];
    for (bytes, name) in cases {
        assert_eq!(open(&bytes).faults, [Fault::Unsupported(name.into())]);
    }
    let mut disk = sample("mbr");
    disk[8 * 512..][..8].copy_from_slice(b"XFSB\0\0\x10\0");
    assert_eq!(open(&disk).faults, [Fault::Unsupported("XFS file system".into())]);

    for bytes in
        [at(0, b"XFSB is a magic number"), at(1080, b"\x53\xef"), at(510, b"\x55\xaa"), at(1024, b"BD")]
    {
        assert_eq!(identify(&bytes), None);
    }
    // A boot sector by itself is no damaged disk.
    for name in ["mbr", "gpt", "fat16", "ntfs"] {
        assert_eq!(open(&sample(name)[..512]).faults, [], "{name}");
    }
}

/// Most of an image is empty or content, so only bytes in sectors that are sparsely filled are changed.
#[test]
fn damaged_images_end_without_a_panic() {
    let mut random = fastrand::Rng::with_seed(3);
    for name in [
        "rock-ridge.iso",
        "zisofs.iso",
        "bridge.iso",
        "boot.iso",
        "fat12",
        "ntfs",
        "gpt",
        "dynamic.vhd",
        "dynamic.vhdx",
    ] {
        let mut bytes = sample(name);
        let is_table = |sector: &[u8]| sector != [0; 512] && memchr::memmem::find(sector, &[0; 8]).is_some();
        let tables: Vec<_> = (0..bytes.len() / 512)
            .filter(|sector| is_table(&bytes[512 * sector..][..512]))
            .take(200)
            .collect();
        for _ in 0..120 {
            let places = [(); 4].map(|()| 512 * tables[random.usize(..tables.len())] + random.usize(..512));
            let old = places.map(|at| bytes[at]);
            places.iter().for_each(|&at| bytes[at] = [0, 0xff, random.u8(..)][random.usize(..3)]);
            Collected::by(|found| unpack(&&bytes[..], found));
            places.iter().zip(old).for_each(|(&at, old)| bytes[at] = old);
        }
    }
}
