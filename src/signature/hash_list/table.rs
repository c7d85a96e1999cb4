//! CSV and its relatives, with a header that says which column is which.
//!
//! Rows are split here rather than by a CSV reader, for which one stray quote swallows the rest of
//! the file without a word.

use super::{Row, mentions_hash, token};

pub(super) const SEPARATORS: [char; 4] = ['\t', ',', ';', '|'];
/// How many lines a quoted cell may span.
const MAX_RECORD_LINES: usize = 32;
/// A longer cell is a sentence, not the name of a column.
const MAX_HEADING_WORDS: usize = 3;

const HASH_WORDS: &[&str] = &["md5", "sha1", "sha256", "hash", "checksum", "digest"];
/// Columns that hold hashes among other things, such as domains.
const MIXED_HEADINGS: &[&str] =
    &["indicator", "indicators", "indicatorvalue", "ioc", "iocs", "iocvalue", "value"];
/// Columns that sound like a file's digest and are not.
const OTHER_HASH_WORDS: &[&str] = &[
    "imp", "authenti", "vhash", "rich", "fuzzy", "telf", "dhash", "type", "algo", "parent", "cert", "512",
    "384",
];
/// Columns that name an entry, best first.
const NAME_HEADINGS: &[&str] = &[
    "name",
    "signature",
    "signaturename",
    "detection",
    "detectionname",
    "threat",
    "threatname",
    "malware",
    "malwarename",
    "family",
    "malwarefamily",
    "virus",
    "virusname",
    "label",
    "filename",
    "file",
    "path",
    "description",
    "comment",
    "note",
    "notes",
];

/// What a header says.
pub(super) struct Table {
    separator: char,
    headings: Vec<String>,
    hash_columns: Vec<usize>,
    /// Whether the hash columns hold nothing else.
    only_hashes: bool,
    name_columns: Vec<usize>,
}

impl Table {
    /// The table that `line` heads, if it names a column of hashes.
    pub fn from_header(line: &str, in_comment: bool) -> Option<Self> {
        let separator = SEPARATORS.into_iter().max_by_key(|&separator| cells(line, separator).len())?;
        let written = cells(line, separator);
        let headings = headings(line, separator);
        let columns = |accepts: &dyn Fn(&str) -> bool| -> Vec<usize> {
            let short = |index: &usize| written[*index].split_whitespace().count() <= MAX_HEADING_WORDS;
            (0..headings.len()).filter(short).filter(|&index| accepts(&headings[index])).collect()
        };
        let has_any = |heading: &str, words: &[&str]| words.iter().any(|word| heading.contains(word));
        let named = columns(&|heading| has_any(heading, HASH_WORDS) && !has_any(heading, OTHER_HASH_WORDS));
        let only_hashes = !named.is_empty();
        let hash_columns =
            if only_hashes { named } else { columns(&|heading| MIXED_HEADINGS.contains(&heading)) };
        let name_columns =
            NAME_HEADINGS.iter().flat_map(|name| columns(&|heading| heading == *name)).collect();
        // One word such as `sha256` heads a column; `not a hash` does not.
        let is_phrase = headings.len() == 1 && (in_comment || !is_only_headings(line));
        let is_header = !hash_columns.is_empty() && !is_phrase && !mentions_hash(line);
        is_header.then_some(Self { separator, headings, hash_columns, only_hashes, name_columns })
    }

    /// Whether `line` is the header again, as in files that were joined.
    pub fn is_header(&self, line: &str) -> bool {
        !mentions_hash(line) && headings(line, self.separator) == self.headings
    }

    /// Whether `line`, which starts like a comment, is a row whose first cell is empty or starts so.
    pub fn is_row(&self, line: &str) -> bool {
        self.separator == ';'
            && line.starts_with(';')
            && self.row(line).is_some_and(|row| !row.digests.is_empty())
    }

    /// What `record` says, or `None` if it does not have this table's shape.
    pub fn row(&self, record: &str) -> Option<Row> {
        let cells = cells(record, self.separator);
        let hashes = || self.hash_columns.iter().filter_map(|&index| cells.get(index));
        let digests = token::strongest(hashes().filter_map(|cell| token::digest(cell)).collect());
        if digests.is_empty() && (cells.len() != self.headings.len() || cells.len() == 1) {
            return None;
        }
        let meant_as_hash = |cell: &str| {
            mentions_hash(cell) || self.only_hashes && !token::is_placeholder(cell) && !cell.contains(' ')
        };
        let damaged = hashes().find(|cell| token::digest(cell).is_none() && meant_as_hash(cell)).cloned();
        let name = self.name_columns.iter().find_map(|&index| token::name(cells.get(index)?));
        Some(Row { digests, name, damaged })
    }
}

fn headings(line: &str, separator: char) -> Vec<String> {
    cells(line, separator).iter().map(|cell| token::simplified(cell)).collect()
}

/// Whether every word of `line` is one that headers use.
fn is_only_headings(line: &str) -> bool {
    line.split_whitespace().map(token::simplified).all(|word| {
        let known = [NAME_HEADINGS, MIXED_HEADINGS, &["algorithm"]].concat();
        known.contains(&word.as_str()) || HASH_WORDS.iter().any(|hash| word.starts_with(hash))
    })
}

/// The trimmed, unquoted cells of one record.
pub(super) fn cells(record: &str, separator: char) -> Vec<String> {
    let mut cells = Vec::new();
    let mut rest = Some(record);
    while let Some(text) = rest {
        let opened = text.trim_start_matches(|c: char| c != separator && c.is_whitespace()).strip_prefix('"');
        let (mut cell, text) = opened.and_then(quoted).unwrap_or((String::new(), text));
        let (tail, next) = text.split_once(separator).map_or((text, None), |(tail, next)| (tail, Some(next)));
        cell.push_str(tail);
        cells.push(cell.trim().to_owned());
        rest = next;
    }
    cells
}

/// The text up to the closing quote, and what follows that.
fn quoted(mut text: &str) -> Option<(String, &str)> {
    let mut cell = String::new();
    loop {
        let (part, rest) = text.split_once('"')?;
        cell.push_str(part);
        let Some(more) = rest.strip_prefix('"') else { return Some((cell, rest)) };
        cell.push('"');
        text = more;
    }
}

/// How many of `lines` make up the next record: more than one if a quoted cell has line breaks.
pub(super) fn record_length(lines: &[&str]) -> usize {
    let unbalanced = |line: &&str| line.matches('"').count() % 2 == 1;
    if !lines.first().is_some_and(|first| unbalanced(first) && super::as_comment(first).is_none()) {
        return 1;
    }
    let closing = lines.iter().take(MAX_RECORD_LINES).skip(1).position(unbalanced);
    let length = closing.map_or(1, |index| index + 2);
    // Two stray quotes must not join two rows.
    if lines[..length].iter().filter(|line| mentions_hash(line)).count() > 1 { 1 } else { length }
}
