//! The project's own signature format.
//!
//! The file is read as a tree with spans, not through serde, so that every problem is reported
//! with its source line rather than only the first.

mod allow;
mod digest;
mod fields;
mod hex;
mod info;
mod offset;
mod pattern;
mod regex;
mod sample;
mod signature;
mod source;

use ::toml::de::DeTable;

use self::fields::{Fields, Reader, Value};
pub use self::sample::Sample;
pub use self::signature::Written;
pub use self::source::{Source, Span};
use super::{Allow, Problem};

/// What one file says.
pub struct Document {
    /// Its text, for pointing at.
    pub source: Source,
    /// The signatures that are free of errors.
    pub signatures: Vec<Written>,
    /// The name of every signature, sound or not, and where it stands.
    pub names: Vec<(String, Span)>,
    /// The exceptions, and where each stands.
    pub allows: Vec<(Allow, Span)>,
    /// What is wrong, in the order of the file.
    pub problems: Vec<Problem>,
}

/// Reads a file. `file` is its name in messages.
pub fn parse(file: &str, bytes: &[u8]) -> Document {
    let source = Source::new(file, bytes);
    let reader = Reader::new(&source);
    let (root, syntax_errors) = DeTable::parse_recoverable(source.text());
    let mut broken = report_syntax(&reader, &syntax_errors);
    broken.sort_unstable();

    let top = Fields::new(&reader, root.get_ref(), 0..0);
    if broken.is_empty() {
        top.allow_only(&["signature", "allow"], "at the top of the file");
    }
    let (signature_tables, allow_tables) = (top.tables("signature"), top.tables("allow"));
    let mut starts: Vec<_> = signature_tables.iter().chain(&allow_tables).map(|t| t.span().start).collect();
    starts.sort_unstable();
    // What the parser recovers from a broken table would only give errors that are not there.
    let sound = |table: &Value<'_>| {
        let start = table.span().start;
        let end = starts.get(starts.partition_point(|&other| other <= start)).unwrap_or(&usize::MAX);
        broken.get(broken.partition_point(|&at| at < start)).is_none_or(|at| at >= end)
    };
    let fields = |table| if sound(table) { reader.table(table) } else { None };

    let (mut signatures, mut names) = (Vec::new(), Vec::new());
    for table in signature_tables.into_iter().filter_map(fields) {
        names.extend(table.get("name").and_then(|name| Some((name.get_ref().as_str()?.into(), name.span()))));
        signatures.extend(reader.if_faultless(|| signature::read(&table)));
    }
    let allows = allow_tables.into_iter().filter_map(fields);
    let allows = allows.filter_map(|table| reader.if_faultless(|| allow::read(&table))).flatten().collect();
    let problems = reader.into_problems();
    drop(root);
    Document { source, signatures, names, allows, problems }
}

/// Reports the first syntax error of each line, and gives where they are.
fn report_syntax(reader: &Reader<'_>, errors: &[::toml::de::Error]) -> Vec<usize> {
    let mut lines = std::collections::HashSet::new();
    let mut offsets = Vec::new();
    for error in errors {
        let span = error.span().unwrap_or(0..0);
        if lines.insert(reader.source.place(&span).line) {
            offsets.push(span.start);
            let remedy = syntax_remedy(error.message(), reader.source.line_around(&span).0);
            reader.error(span, format!("not valid TOML: {}", error.message()), remedy);
        }
    }
    offsets
}

fn syntax_remedy(message: &str, line: &str) -> &'static str {
    if line.contains(['\u{201c}', '\u{201d}', '\u{2018}', '\u{2019}']) {
        "replace the typographic quotes with straight ones"
    } else if line.contains(['\u{a0}', '\u{200b}', '\u{feff}']) {
        "this line has an invisible character, such as a no-break space; type it again"
    } else if message.contains("escape") || message.contains("unicode value") {
        r"write the string in single quotes, as in '\d+', where a backslash stands for itself"
    } else if message.contains("duplicate") {
        "give each key once, and start each signature with its own `[[signature]]` line"
    } else {
        "each line is a `[[table]]` or a `key = value`, with strings in quotes"
    }
}

/// Plain bytes in hex, in any case and spacing.
pub fn hex_bytes(text: &str) -> Result<Vec<u8>, String> {
    hex::bytes(text).map_err(|fault| format!("{}; {}", fault.cause, fault.remedy))
}
