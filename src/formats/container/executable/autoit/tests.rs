use super::super::samples::{open, program, put, wide, with_overlay};
use super::*;
use crate::formats::container::testing::{Collected, mutations};
use crate::object::Kind;

const SCRIPT: &str = "<AutoIt script>";

fn enciphered(format: &Format, seed: u32, mut bytes: Vec<u8>) -> Vec<u8> {
    Keystream::new(format.version, seed).apply(&mut bytes);
    bytes
}

/// A payload of entries, each a tag, whether it is compressed, and its data.
fn payload(format: &Format, entries: &[(&str, bool, &[u8])]) -> Vec<u8> {
    let is_old = format.version == Version::Ea05;
    let mut bytes = [&b"\xa3HK\xbe\x98lJ\xa9\x99LS\n\x86\xd6H}AU3!EA06"[..], &[3; 16]].concat();
    for &(tag, is_compressed, data) in entries {
        bytes.extend(format.entry_magic);
        for (text, (mask, seed)) in [(tag, format.tag_keys), ("C:\\source", format.path_keys)] {
            bytes.extend((text.len() as u32 ^ mask).to_le_bytes());
            bytes.extend(enciphered(
                format,
                seed + text.len() as u32,
                if is_old { text.into() } else { wide(text) },
            ));
        }
        bytes.push(is_compressed.into());
        bytes.extend(((data.len() as u64 ^ format.size_mask) as u32).to_le_bytes().repeat(7));
        bytes.extend(enciphered(format, format.content_seed + if is_old { 48 } else { 0 }, data.to_vec()));
    }
    [&bytes[..], b"AU3!EA06"].concat()
}

/// `abc` as literals, and then a match that repeats them up to `size` bytes.
fn compressed(magic: &[u8], literal_flag: usize, size: usize) -> Vec<u8> {
    let mut fields: Vec<_> = b"abc".iter().flat_map(|&byte| [(literal_flag, 1), (byte.into(), 8)]).collect();
    fields.extend([(1 - literal_flag, 1), (3, 15), (3, 2), (7, 3), (31, 5)]);
    fields.extend(vec![(255, 8); (size - 47) / 255].into_iter().chain([((size - 47) % 255, 8), (0, 7)]));
    let bits =
        fields.into_iter().flat_map(|(value, width)| (0..width).rev().map(move |at| (value >> at & 1) as u8));
    let bits: Vec<u8> = bits.collect();
    let bytes = bits.chunks_exact(8).map(|bits| bits.iter().fold(0, |byte, bit| byte << 1 | bit));
    [magic, &(size as u32).to_be_bytes(), &bytes.collect::<Vec<_>>()].concat()
}

fn text_token(token: u8, text: &str) -> Vec<u8> {
    let length = text.encode_utf16().count();
    let units = text.encode_utf16().flat_map(|unit| (unit ^ length as u16).to_le_bytes());
    [token].into_iter().chain((length as u32).to_le_bytes()).chain(units).collect()
}

#[test]
fn the_ciphers_turn_file_into_the_bytes_that_real_scripts_have() {
    assert_eq!(enciphered(&EA05, 0x16fa, b"FILE".into()), EA05.entry_magic);
    assert_eq!(enciphered(&EA06, 0x18ee, b"FILE".into()), EA06.entry_magic);
    // The standard check of MT19937: its 10,000th number is 4123659995.
    assert_eq!(enciphered(&EA05, 5489, vec![0; 10_000])[9999], (4_123_659_995u32 >> 1) as u8);
}

#[test]
fn both_formats_give_their_files() {
    for (format, magic, flag) in [(&EA05, b"EA05", 0), (&EA06, b"EA06", 1)] {
        let (data, script) = (compressed(magic, flag, 150_000), wide("\u{feff}MsgBox(0, \"\u{e9}\")"));
        let entries = [(">>>AUTOIT NO CMDEXECUTE<<<", false, &[][..]), ("a.exe", true, &data)];
        let payload = payload(format, &[entries[0], entries[1], (">AUTOIT UNICODE SCRIPT<", false, &script)]);
        let mut unsigned = payload.clone();
        unsigned[..24].fill(0);
        for found in [open(&with_overlay(&unsigned)), Collected::of(Kind::AutoIt, &payload)] {
            assert_eq!((found.names(), &found.faults[..]), (vec!["a.exe".into(), SCRIPT.into()], &[][..]));
            assert!(found.contents() == [&b"abc".repeat(50_000), "MsgBox(0, \"\u{e9}\")".as_bytes()]);
        }
        assert_eq!(open(&with_overlay(&payload[..payload.len() - 20])).faults, [Fault::truncated()]);
        mutations(&payload, 100, |bytes| drop(Collected::of(Kind::AutoIt, bytes)));
    }
}

#[test]
fn a_script_in_a_resource_is_decompiled_as_clamav_does_it() {
    let mut tokens =
        b"\x02\0\0\0\0\x04\0\0\0\x01\xf8\0\0\0\x05\xff\0\0\0\x10\0\0\0\0\0\x01\0\0\x01\xff\xff\0\0".to_vec();
    for number in [1.5f64, 1_234_567.891, 100.0, 0.000_012] {
        tokens.extend([0x20].into_iter().chain(number.to_le_bytes()));
    }
    tokens.extend((0x30..0x38).flat_map(|token| text_token(token, "A")).chain(*b"\x7f\x40\x58"));
    tokens.extend(text_token(0x36, &"long ".repeat(9000)));
    let payload = payload(&EA06, &[(">>>AUTOIT SCRIPT<<<", false, &tokens)]);
    let mut tree = vec![0; 88];
    let directories = [(14, 1), (16, 10), (20, 0x8000_0018), (36, 1), (40, 0x8000_0050), (44, 0x8000_0030)];
    for (at, number) in directories.into_iter().chain([(62, 1), (68, 72), (72, 0x1058), (76, payload.len())])
    {
        put(&mut tree, at, number);
    }
    let mut program = program(b".rsrc", &[tree, payload].concat());
    put(&mut program, 0xc8, 0x1000);
    let expected = format!(
        "IF MOUSEWHEEL 0x000000ff 0x0000010000000000 FUNCTION_65535 1.5 1.23457e+06 100 1.2e-05 \
         A A @A $A A.A \"A\" A \n, : \"{}\" ",
        "long ".repeat(9000)
    );
    assert_eq!(String::from_utf8_lossy(open(&program).content_of(SCRIPT).unwrap()), expected);
}

#[test]
fn what_cannot_be_read_is_said() {
    let faults = |tag, is_compressed, data| {
        Collected::of(Kind::AutoIt, &payload(&EA06, &[(tag, is_compressed, data)])).faults
    };
    assert_eq!(
        faults(">>>AUTOIT SCRIPT<<<", false, b"\x01\0\0\0\x66"),
        [Fault::Unsupported("AutoIt token 0x66".into())]
    );
    assert!(matches!(faults("a", true, b"JB01....")[..], [Fault::Unsupported(_)]));
    assert!(matches!(faults("a", true, b"other...")[..], [Fault::Damaged(_)]));
    assert!(matches!(faults("a", true, b"EA06\0\0\0\x09\x01\x01\x01\x01")[..], [Fault::Damaged(_)]));
}
