//! Parses one rule, after respelling it in the syntax that `boreal-parser` knows.
//!
//! That parser takes UTF-8 and the language of YARA 4.5. Bytes that are not UTF-8 become escapes,
//! and YARA-X's additions become equivalents or calls of the two functions named below.

use std::fmt::Write;
use std::ops::Range;

use boreal_parser::file::YaraFileComponent;

use super::fault::Fault;
use super::regex;
use super::tokens::{Kind, Token};

/// `with a = x, b = y : (body)` is parsed as a call of this on `a, x, b, y, (body)`.
pub const WITH: &str = "with";
/// `2 of (x, y, z)` is parsed as `2 of them at` a call of this on `x, y, z`.
pub const TUPLE: &str = "tuple__";

/// The most operators in a row without `and`, `or` or a comma. Each deepens the syntax tree.
const MAX_CHAIN: usize = 200;
/// The most ranges inside each other. Each doubles the parser's work.
const MAX_NESTED_RANGES: usize = 8;

const WORD_OPERATORS: &[&str] = &[
    "not",
    "defined",
    "contains",
    "icontains",
    "startswith",
    "istartswith",
    "endswith",
    "iendswith",
    "iequals",
    "matches",
];

/// The way back from offsets in respelled text to offsets in the file.
#[derive(Debug, Default)]
pub struct Positions(Vec<(usize, usize)>);

impl Positions {
    pub fn in_source(&self, offset: usize) -> usize {
        let after = self.0.partition_point(|&(respelled, _)| respelled <= offset);
        self.0[..after].last().map_or(0, |&(respelled, source)| source.saturating_add(offset - respelled))
    }
}

/// A rule, import or include, ready for the parser.
#[derive(Default)]
pub struct Item {
    text: String,
    pub positions: Positions,
    fault: Option<Fault>,
}

/// One level of brackets in a condition.
#[derive(Default)]
struct Level {
    chain: usize,
    is_range: bool,
    /// The declarations of a `with` are being read at this level.
    declaring: bool,
    /// The next group to close at this level ends a `with`.
    in_with_body: bool,
}

impl Item {
    pub fn new(tokens: &[Token<'_>]) -> Self {
        let mut item = Self::default();
        let mut section: &[u8] = b"";
        let mut levels = vec![Level::default()];
        let mut copied = tokens.first().map_or(0, |token| token.start);
        for (index, token) in tokens.iter().enumerate() {
            item.text.extend(std::iter::repeat_n(' ', token.start - copied));
            copied = token.end();
            if index == 0 || item.positions.in_source(item.text.len()) != token.start {
                item.positions.0.push((item.text.len(), token.start));
            }
            let (before, after) = (&tokens[..index], &tokens[index + 1..]);
            if token.is(":")
                && before.last().is_some_and(|name| name.is_any(&["meta", "strings", "condition"]))
            {
                section = before[index - 1].text;
            }
            let respelled = match section {
                b"condition" => item.in_condition(&mut levels, before, token, after),
                b"meta" => in_metadata(before, token, after),
                _ => None,
            };
            match respelled {
                Some(text) => item.text.push_str(&text),
                None => item.push(token),
            }
        }
        item
    }

    pub fn parse(&self) -> Result<Vec<YaraFileComponent>, Fault> {
        if let Some(fault) = &self.fault {
            return Err(fault.clone());
        }
        boreal_parser::parse(&self.text).map(|file| file.components).map_err(|error| {
            let diagnostic = error.to_diagnostic();
            let span = diagnostic.labels.first().map_or(0..0, |label| label.range.clone());
            self.explain(diagnostic.message, span)
        })
    }

    fn explain(&self, message: String, span: Range<usize>) -> Fault {
        if message.contains("imbricated") {
            return Fault::too_large("brackets are nested too deeply", span);
        }
        if message.contains("inside alternations") {
            return Fault::unsupported("YARA syntax", message, span);
        }
        if message != "syntax error" {
            return Fault::error(message, span);
        }
        let rest = self.text.get(span.start..).unwrap_or_default();
        match rest.split_whitespace().next() {
            None => Fault::error("syntax error: the rule ends too soon", span)
                .with_remedy("check for a missing `}`, `)` or operand"),
            Some(found) => {
                let found: String = found.chars().take(24).collect();
                let start = self.text.len() - rest.trim_start().len();
                Fault::error(format!("syntax error at `{found}`"), start..start + found.len())
            }
        }
    }

    fn push(&mut self, token: &Token<'_>) {
        let here = self.text.len()..self.text.len() + token.text.len();
        match token.kind {
            Kind::Word if token.text[0].is_ascii_digit() => {
                self.text
                    .extend(token.text.iter().filter(|&&byte| byte != b'_').map(|&byte| char::from(byte)));
            }
            Kind::Text => match respell_string(&escape_invalid(token.text)) {
                Ok(text) => self.text.push_str(&text),
                Err(fault) => _ = self.fault.get_or_insert(Fault { span: here, ..fault }),
            },
            Kind::Regex => match regex::respell(&escape_invalid(token.text)) {
                Ok(text) => self.text.push_str(&text),
                Err(cause) => _ = self.fault.get_or_insert(Fault::unsupported("YARA syntax", cause, here)),
            },
            _ if token.text.starts_with(b"/*") => {
                self.fault.get_or_insert(Fault::error("this comment never ends", here.start..here.start + 2));
            }
            _ => self.text.push_str(&escape_invalid(token.text)),
        }
    }

    fn in_condition(
        &mut self,
        levels: &mut Vec<Level>,
        before: &[Token<'_>],
        token: &Token<'_>,
        after: &[Token<'_>],
    ) -> Option<String> {
        let follows = |word| before.last().is_some_and(|last| last.is(word));
        let precedes = |distance: usize, word| after.get(distance).is_some_and(|next| next.is(word));
        let here = self.text.len()..self.text.len() + token.text.len();
        if token.is_any(&["(", "["]) {
            levels.push(Level { is_range: follows("in"), ..Level::default() });
            if follows("in") && self.fault.is_none() && ranges(levels) > MAX_NESTED_RANGES {
                let cause = format!("more than {MAX_NESTED_RANGES} ranges are inside each other");
                self.fault = Some(Fault::too_large(cause, here));
            }
            return (follows("of") && is_tuple(after)).then(|| format!(" them at {TUPLE}("));
        }
        if token.is_any(&[")", "]"]) && levels.len() > 1 {
            levels.pop();
            return std::mem::take(&mut levels.last_mut()?.in_with_body).then(|| "))".to_owned());
        }
        let level = levels.last_mut()?;
        let respelled = match token.text {
            b"with" if precedes(1, "=") => {
                level.declaring = true;
                return Some(format!("{WITH}("));
            }
            b"=" if level.declaring => ",",
            b":" if level.declaring => {
                (level.declaring, level.in_with_body) = (false, true);
                ","
            }
            b"," if precedes(0, ")") => " ",
            b"," | b"and" | b"or" => {
                level.chain = 0;
                return None;
            }
            _ => {
                level.chain += usize::from(token.kind == Kind::Symbol || token.is_any(WORD_OPERATORS));
                if level.chain > MAX_CHAIN {
                    let cause = format!("more than {MAX_CHAIN} operators follow each other");
                    self.fault.get_or_insert(Fault::too_large(cause, here));
                }
                return None;
            }
        };
        Some(respelled.to_owned())
    }
}

fn ranges(levels: &[Level]) -> usize {
    levels.iter().filter(|level| level.is_range).count()
}

/// Whether the list that starts here holds more than names of strings, or names of rules.
fn is_tuple(list: &[Token<'_>]) -> bool {
    let all = |accepts: &dyn Fn(&Token<'_>) -> bool| {
        list.iter()
            .take_while(|token| !token.is(")"))
            .all(|token| token.is_any(&[",", "*"]) || accepts(token))
    };
    let is_name = |token: &Token<'_>| {
        token.kind == Kind::Word
            && !token.text[0].is_ascii_digit()
            && !token.is_any(&["true", "false", "and", "or", "not", "of", "defined"])
    };
    !all(&|token| token.text[0] == b'$') && !all(&is_name)
}

/// Puts a fraction, which the parser does not take as metadata, in quotes.
fn in_metadata(before: &[Token<'_>], token: &Token<'_>, after: &[Token<'_>]) -> Option<String> {
    let is_point = |token: Option<&Token<'_>>| token.is_some_and(|token| token.is("."));
    let text = || String::from_utf8_lossy(token.text);
    if is_point(before.last()) {
        Some(format!("{}\"", text()))
    } else if before.last()?.is("=") && is_point(after.get(usize::from(token.is("-")))) {
        Some(format!("\"{}", text()))
    } else {
        None
    }
}

/// The text, with `\xNN` for each byte that is not part of a UTF-8 character.
fn escape_invalid(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        chunk.invalid().iter().for_each(|byte| _ = write!(text, "\\x{byte:02x}"));
    }
    text
}

/// A string in single quotes, with only the escapes that the parser knows.
fn respell_string(quoted: &str) -> Result<String, Fault> {
    let quote = if quoted.starts_with("\"\"\"") { "\"\"\"" } else { "\"" };
    let unclosed = || Fault::error("this string has no closing quote", 0..0);
    let mut characters = quoted[quote.len()..].strip_suffix(quote).ok_or_else(unclosed)?.chars();
    let mut text = String::from('"');
    while let Some(character) = characters.next() {
        match character {
            '"' => text.push_str("\\\""),
            // Only in triple quotes, where CRLF means what LF does.
            '\r' if characters.as_str().starts_with('\n') => {}
            '\\' => match characters.next().ok_or_else(unclosed)? {
                '0' => text.push_str("\\x00"),
                known @ ('t' | 'r' | 'n' | 'x' | '"' | '\\') => text.extend(['\\', known]),
                other => {
                    let fault = Fault::error(format!("`\\{other}` is not an escape"), 0..0);
                    return Err(fault.with_remedy("write a backslash as `\\\\`"));
                }
            },
            other => text.push(other),
        }
    }
    text.push('"');
    Ok(text)
}
