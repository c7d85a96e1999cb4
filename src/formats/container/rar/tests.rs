use super::*;
use crate::formats::container::samples::{mutate, noise, open, open_with, patched, sample};

/// A header of RAR 5, with its size and checksum.
fn header(fields: &[u8]) -> Vec<u8> {
    let sized = [&[fields.len() as u8], fields].concat();
    [&crc32fast::hash(&sized).to_le_bytes(), &sized[..]].concat()
}

fn archive5(main_flags: u8, file: &[u8], data: &[u8]) -> Vec<u8> {
    [headers5::MAGIC, &header(&[1, 0, main_flags]), &header(file), data, &header(&[5, 0, 0])].concat()
}

#[test]
fn solid_archives_of_every_version_decode() {
    for name in ["solid20.rar", "solid29.rar", "solid50.rar", "solid70.rar"] {
        let (bytes, found) = (sample(name), open(&sample(name)));
        found.assert_has_the_files("", name);
        assert_eq!(found.content_of("again"), Some(&noise()[..]));
        assert!(open(&bytes[..bytes.len() / 2]).is_damaged(), "{name}");
        mutate(name, 60);
    }
}

/// Each file is held against the checksum that the encoder took.
#[test]
fn filters_sound_and_ppmd_decode() {
    for name in ["media20.rar", "media29.rar", "media50.rar"] {
        let found = open(&sample(name));
        assert!(
            found.faults.is_empty() && found.content_of("prose.txt").is_some(),
            "{name}: {:?}",
            found.faults
        );
        assert!(found.members.iter().all(|(member, content)| member.crc32 == Some(crc32fast::hash(content))));
        mutate(name, 100);
    }
}

#[test]
fn comments_are_members_and_checksums_are_checked() {
    let bytes = sample("stored50.rar");
    assert_eq!(open(&bytes).content_of("<comment>"), Some(&b"a comment"[..]));
    assert!(open(&patched(&bytes, b"tiny\n", 0, b"T")).is_damaged());
    // A header whose checksum is wrong does not hide its file.
    let renamed = open(&patched(&bytes, b"tiny", 0, b"T"));
    assert!(renamed.is_damaged() && renamed.content_of("Tiny").is_some());
}

#[test]
fn the_right_password_opens_content_and_headers() {
    for name in ["locked20.rar", "locked30.rar", "hidden30.rar", "locked50.rar", "hidden50.rar"] {
        open_with(&sample(name), &["wrong", "secret"]).assert_has_the_files("", name);
        let found = open(&sample(name));
        assert!(
            found.content_of("docs/tiny").is_none()
                && found.faults.contains(&Fault::Encrypted)
                && !found.is_damaged()
        );
    }
    let found = open_with(&sample("long-password30.rar"), &[&"secret".repeat(12)]);
    assert_eq!(found.content_of("tiny"), Some(&b"tiny\n"[..]));
    assert_eq!(open_with(&sample("long-password30.rar"), &["wrong"]).faults, [Fault::Encrypted]);
}

#[test]
fn other_volumes_are_missed() {
    let stored = |flags| [2, flags, 4, 0, 8, 0, 0, 0, 1, b'f'];
    let first = open(&archive5(1, &stored(0x12), b"half"));
    assert_eq!(
        (first.contents(), &first.faults[..]),
        (vec![&b"half"[..]], &[missing_volumes(), missing_volumes()][..])
    );
    assert_eq!(open(&archive5(0, &stored(0x0a), b"half")).faults, [missing_volumes()]);
}

#[test]
fn an_absurd_dictionary_is_refused() {
    // A file of 32 GB, with a dictionary of 4 GB.
    let file = [2, 2, 4, 0, 0x80, 0x80, 0x80, 0x80, 0x80, 1, 0, 0x80, 0x7b, 0, 1, b'f'];
    assert_eq!(open(&archive5(0, &file, b"data")).faults, [Fault::Memory]);
}
