//! Signature files as editors and spreadsheets save them, turned into UTF-8 in one place.

use std::borrow::Cow;

const UTF8_BOM: &[u8] = b"\xef\xbb\xbf";
/// How many bytes are looked at to recognise UTF-16 that has no byte-order mark.
const SNIFFED_BYTES: usize = 64;

/// The text of a file. What is neither Unicode nor marked as such is read as Latin-1.
pub fn text(file: &[u8]) -> Cow<'_, str> {
    if let Some(text) = from_wide(file) {
        return Cow::Owned(text);
    }
    let file = without_bom(file);
    match std::str::from_utf8(file) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => Cow::Owned(file.iter().copied().map(char::from).collect()),
    }
}

/// [`text`] with every line ending as LF, and without the padding that old tools leave at the end.
pub fn lines(file: &[u8]) -> String {
    let text = text(file);
    let text = text.trim_end_matches(['\0', '\x1a']);
    if !text.contains('\r') {
        return text.to_owned();
    }
    // CR CR LF is what converting a file to Windows line endings twice gives.
    text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
}

/// Whether [`text`] has to guess the code page, so that its non-ASCII characters may be wrong.
pub fn is_guessed(file: &[u8]) -> bool {
    wide_encoding(file).is_none() && std::str::from_utf8(file).is_err()
}

/// Like [`text`], but bytes that are not UTF-8 stay as they are.
pub fn bytes(file: &[u8]) -> Cow<'_, [u8]> {
    from_wide(file).map_or(Cow::Borrowed(without_bom(file)), |text| Cow::Owned(text.into_bytes()))
}

/// Tools that add a mark without looking for one leave several.
fn without_bom(mut file: &[u8]) -> &[u8] {
    while let Some(rest) = file.strip_prefix(UTF8_BOM) {
        file = rest;
    }
    file
}

#[derive(Clone, Copy)]
enum Wide {
    Utf16(fn([u8; 2]) -> u16),
    Utf32(fn([u8; 4]) -> u32),
}

fn wide_encoding(file: &[u8]) -> Option<Wide> {
    let (pairs, _) = file[..file.len().min(SNIFFED_BYTES)].as_chunks::<2>();
    let mostly_ascii = |low: usize| {
        pairs.iter().filter(|pair| pair[low] != 0 && pair[1 - low] == 0).count() * 2 > pairs.len()
    };
    match file {
        [0xff, 0xfe, 0, 0, ..] => Some(Wide::Utf32(u32::from_le_bytes)),
        [0, 0, 0xfe, 0xff, ..] => Some(Wide::Utf32(u32::from_be_bytes)),
        [0xff, 0xfe, ..] => Some(Wide::Utf16(u16::from_le_bytes)),
        [0xfe, 0xff, ..] => Some(Wide::Utf16(u16::from_be_bytes)),
        _ if mostly_ascii(0) => Some(Wide::Utf16(u16::from_le_bytes)),
        _ if mostly_ascii(1) => Some(Wide::Utf16(u16::from_be_bytes)),
        _ => None,
    }
}

fn from_wide(file: &[u8]) -> Option<String> {
    let or_replacement = |decoded: Option<char>| decoded.unwrap_or(char::REPLACEMENT_CHARACTER);
    let (mut text, rest): (String, _) = match wide_encoding(file)? {
        Wide::Utf16(unit) => {
            let (units, rest) = file.as_chunks();
            let decoded = char::decode_utf16(units.iter().copied().map(unit));
            (decoded.map(|decoded| or_replacement(decoded.ok())).collect(), rest)
        }
        Wide::Utf32(unit) => {
            let (units, rest) = file.as_chunks();
            (units.iter().map(|&bytes| or_replacement(char::from_u32(unit(bytes)))).collect(), rest)
        }
    };
    if !rest.trim_ascii().is_empty() {
        text.push(char::REPLACEMENT_CHARACTER);
    }
    text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
    Some(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLEAN: &str = "name = \"caf\u{e9}\"\n";

    #[test]
    fn every_unicode_encoding_gives_the_same_text() {
        let marked = format!("\u{feff}{CLEAN}");
        let files: [Vec<u8>; 8] = [
            CLEAN.into(),
            marked.clone().into(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            CLEAN.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            CLEAN.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
            marked.chars().flat_map(|c| u32::from(c).to_be_bytes()).collect(),
        ];
        for file in files {
            assert_eq!(text(&file), CLEAN);
            assert_eq!(bytes(&file), CLEAN.as_bytes());
            assert!(!is_guessed(&file));
        }
    }

    #[test]
    fn other_bytes_are_latin_1_as_text_and_kept_as_bytes() {
        let file = b"name = \"caf\xe9\"\n";
        assert_eq!(text(file), CLEAN);
        assert_eq!(*bytes(file), *file);
        assert!(is_guessed(file));
    }
}
