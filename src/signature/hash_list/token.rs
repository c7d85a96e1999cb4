//! Telling digests, damaged digests and names apart.

use crate::signature::Digest;

/// A word this long that is nearly all hex digits was meant to be a digest.
const MIN_HASH_LIKE: usize = 24;
/// What lists write where they have no value.
const PLACEHOLDERS: &[&str] = &["", "-", "--", "?", "n/a", "#n/a", "na", "none", "null", "nan", "unknown"];
const ALGORITHMS: &[&str] = &["md5", "sha1", "sha256", "hash"];

/// The words of `line` that are digests or were meant to be, each with its offset.
pub(super) fn hash_like(line: &str) -> impl Iterator<Item = (usize, &str)> {
    let words = line.split(|c: char| !c.is_ascii_alphanumeric());
    words.filter(|word| is_hash_like(word)).filter_map(move |word| {
        let start = word.as_ptr().addr() - line.as_ptr().addr();
        let in_path = line[..start].ends_with('/') || line[start + word.len()..].starts_with('/');
        (!in_path).then_some((start, word))
    })
}

fn is_hash_like(word: &str) -> bool {
    word.len() >= MIN_HASH_LIKE && word.bytes().filter(u8::is_ascii_hexdigit).count() * 5 >= word.len() * 4
}

/// The digest that is all of `cell`, apart from what spreadsheets and tools put around one.
pub(super) fn digest(cell: &str) -> Option<Digest> {
    let cell = cell.trim_matches(|c: char| !c.is_alphanumeric());
    let digits = match cell.split_once([':', '=']) {
        Some((label, digits)) if is_algorithm(label) => digits.trim(),
        _ => cell.strip_prefix("0x").unwrap_or(cell),
    };
    Digest::from_hex(digits.as_bytes())
}

pub(super) fn is_placeholder(cell: &str) -> bool {
    PLACEHOLDERS.iter().any(|placeholder| cell.trim().eq_ignore_ascii_case(placeholder))
}

/// Only the letters and digits of a label, in lower case.
pub(super) fn simplified(label: &str) -> String {
    label.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn is_algorithm(label: &str) -> bool {
    ALGORITHMS.contains(&simplified(label).as_str())
}

/// `text` as a signature's name, unless it says nothing.
pub(super) fn name(text: &str) -> Option<String> {
    let text = text.trim_matches(|c: char| c.is_whitespace() || "\"'`".contains(c));
    let says_nothing = is_placeholder(text) || is_algorithm(text) || !text.contains(char::is_alphanumeric);
    (!says_nothing).then(|| text.to_owned())
}

/// Several digests in a row describe one file, and computing one of them is enough.
pub(super) fn strongest(mut digests: Vec<Digest>) -> Vec<Digest> {
    let longest = digests.iter().map(|digest| digest.as_bytes().len()).max();
    digests.retain(|digest| Some(digest.as_bytes().len()) == longest);
    digests.dedup();
    digests
}

/// Why `cell` is not a digest.
pub(super) fn complaint(cell: &str) -> String {
    match cell.chars().find(|c| !c.is_ascii_hexdigit()) {
        None => format!("this hash has {} hex digits", cell.len()),
        Some(_) if cell.contains("E+") => "a spreadsheet has turned this hash into a number".to_owned(),
        Some(stray) => format!("this is not a hash: `{stray}` is not a hex digit"),
    }
}

/// Whether this is the digest of no bytes, which gets into lists by accident.
pub(super) fn is_of_nothing(digest: &Digest) -> bool {
    const STARTS: [u64; 3] = [0xd41d_8cd9_8f00_b204, 0xda39_a3ee_5e6b_4b0d, 0xe3b0_c442_98fc_1c14];
    STARTS.iter().any(|start| digest.as_bytes().starts_with(&start.to_be_bytes()))
}
