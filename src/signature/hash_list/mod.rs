//! Lists of hashes as people keep them: checksum output, a hash a line, or a table with a header.
//!
//! A line that has something like a hash and cannot be read is an error, since going on would miss
//! a file. A line with nothing like one, such as a title, is a warning.

mod plain;
mod table;
mod token;

use self::table::Table;
use super::{
    Digest, Entry, HashScope, HashSignature, Info, Level, Origin, Place, Problem, Sink, Target, decode,
};

/// How many hex digits of its digest name an entry that has no name.
const NAMING_DIGITS: usize = 16;

/// What one line says.
#[derive(Default)]
struct Row {
    digests: Vec<Digest>,
    name: Option<String>,
    /// A cell that should be a digest and is not.
    damaged: Option<String>,
}

/// Reads a list into `sink`. `file` is its name in messages.
pub fn read(file: &str, bytes: &[u8], sink: &mut dyn Sink) {
    let text = decode::lines(bytes);
    let lines: Vec<_> = text.lines().map(|line| line.trim_start_matches('\u{feff}')).collect();
    let mut table: Option<Table> = None;
    let mut in_data = false;
    let mut index = 0;
    while let Some(&line) = lines.get(index) {
        let place = Place { file, line: index + 1 };
        let length = table::record_length(&lines[index..]);
        let record = lines[index..index + length].join(" ");
        index += length;
        if is_filler(line) || table.as_ref().is_some_and(|table| table.is_header(line)) {
            continue;
        }
        let comment = as_comment(line).filter(|_| !table.as_ref().is_some_and(|table| table.is_row(line)));
        // Some feeds put their header in a comment.
        if !in_data && let Some(header) = Table::from_header(comment.unwrap_or(&record), comment.is_some()) {
            table = Some(header);
        } else if comment.is_none() {
            let row =
                table.as_ref().and_then(|table| table.row(&record)).unwrap_or_else(|| plain::row(&record));
            in_data |= !row.digests.is_empty();
            report(place, line, row, sink);
        }
    }
}

/// Whether the start of a file is mostly lines with hashes, so that it is worth calling a list.
pub fn resembles(head: &str) -> bool {
    let lines = || head.lines().filter(|line| !is_filler(line) && as_comment(line).is_none());
    let with_hash = lines().filter(|line| mentions_hash(line)).count();
    let has_header = lines().take(5).any(|line| Table::from_header(line, false).is_some());
    with_hash > 0 && (has_header || with_hash * 2 >= lines().count())
}

/// Whether `text` has a digest, or something very like one.
pub fn mentions_hash(text: &str) -> bool {
    token::hash_like(text).next().is_some()
}

/// Blank lines, empty rows, rules under a header, and a spreadsheet's note of its separator.
fn is_filler(line: &str) -> bool {
    !line.contains(char::is_alphanumeric)
        || line.trim_matches('"').strip_prefix("sep=").is_some_and(|s| s.len() < 2)
}

fn as_comment(line: &str) -> Option<&str> {
    // `;` also separates cells, and a row may start with an empty one.
    let line = line.trim_start();
    let marks = ["#", "//", "; ", ";;"];
    marks
        .iter()
        .find_map(|mark| line.strip_prefix(mark))
        .or_else(|| line.strip_prefix(';').filter(|rest| !rest.contains(';')))
}

fn report(place: Place<'_>, line: &str, row: Row, sink: &mut dyn Sink) {
    let problem = |level, cause: &str, part: &str| {
        let start = line.find(part).unwrap_or(0);
        Problem::new(level, place, cause).with_excerpt(line, start..start + part.len())
    };
    if let Some(cell) = &row.damaged {
        let level = if row.digests.is_empty() { Level::Error } else { Level::Warning };
        let remedy = "MD5 has 32 hex digits, SHA-1 40 and SHA-256 64; mend it, or start the line with `#`";
        sink.problem(problem(level, &token::complaint(cell), cell).with_remedy(remedy));
    } else if row.digests.is_empty() {
        let problem = problem(Level::Warning, "this line has no hash, and was left out", line);
        sink.problem(problem.with_remedy("add the hash, or start the line with `#`"));
    }
    for digest in row.digests {
        if token::is_of_nothing(&digest) {
            let problem = problem(Level::Warning, "this is the hash of an empty file", line);
            sink.problem(problem.with_remedy("remove it, unless every empty file is to be reported"));
        }
        let name = row.name.clone().unwrap_or_else(|| default_name(&digest));
        let info = Info::new(name, Origin::Native);
        let hash = HashSignature { info, target: Target::ANY, scope: HashScope::File, digest, size: None };
        sink.entry(place, Entry::Hash(hash));
    }
}

fn default_name(digest: &Digest) -> String {
    let algorithm = match digest {
        Digest::Md5(_) => "MD5",
        Digest::Sha1(_) => "SHA1",
        Digest::Sha256(_) => "SHA256",
    };
    format!("Hash.{algorithm}.{}", hex::encode(&digest.as_bytes()[..NAMING_DIGITS / 2]))
}
