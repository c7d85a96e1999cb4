//! YARA's regular expressions: as patterns for the engine, and as text for `regex-automata`.
//!
//! A regex has the meaning that YARA-X gives it. One that YARA-X refuses is read as libyara reads it.

mod libyara;

use std::fmt::Write;

use regex_syntax::ast::parse::ParserBuilder;
use regex_syntax::hir::translate::TranslatorBuilder;
use regex_syntax::hir::{Hir, HirKind, Look, Repetition};

use super::fault::{Fault, Result};
use super::tokens::Token;
use crate::signature::{ByteSet, Node};

/// How deep groups, classes and repeats may nest.
const MAX_DEPTH: u32 = 200;

/// A regex that has been parsed.
pub struct Regex {
    hir: Hir,
    pub node: Node,
    /// What is between the slashes.
    source: Vec<u8>,
    flags: Flags,
}

#[derive(Clone, Copy)]
struct Flags {
    nocase: bool,
    dot_all: bool,
}

impl Regex {
    /// Parses a regex with its slashes and flags. `nocase` is the modifier.
    pub fn parse(token: Token<'_>, nocase: bool) -> Result<Self> {
        let refuse = |cause: &str| Fault::error(format!("not a valid regex: {cause}"), token.span());
        let close =
            memchr::memrchr(b'/', token.text).filter(|&at| at > 1).ok_or_else(|| refuse("it never ends"))?;
        let (source, letters) = (&token.text[1..close], &token.text[close + 1..]);
        if !letters.iter().all(|letter| b"is".contains(letter)) {
            return Err(refuse("only the flags `i` and `s` can follow it"));
        }
        let flags = Flags { nocase: nocase || letters.contains(&b'i'), dot_all: letters.contains(&b's') };
        let hir = flags
            .hir(&as_text(source))
            .or_else(|cause| flags.as_libyara(source).ok_or_else(|| refuse(&cause)))?;
        let node = Node::from_hir(&hir).ok_or_else(|| refuse("Unicode word boundaries are not supported"))?;
        Ok(Self { hir, node, source: source.to_vec(), flags })
    }

    /// Whether libyara takes this regex and gives it another meaning.
    pub fn differs_in_libyara(&self) -> bool {
        self.flags.as_libyara(&self.source).is_some_and(|other| other != self.hir)
    }

    /// How many bytes it is written in.
    pub fn size(&self) -> usize {
        self.source.len()
    }

    /// Whether it has a repeat of varying length that is greedy, or else one that is lazy.
    pub fn has_repeats(&self, greedy: bool) -> bool {
        has_repeats(&self.hir, greedy)
    }

    /// The regex as text. Unlike a pattern, this keeps which repeats are greedy.
    pub fn text(&self) -> String {
        text(&self.hir)
    }
}

impl Flags {
    fn hir(self, text: &str) -> std::result::Result<Hir, String> {
        let mut parser = ParserBuilder::new().empty_min_range(true).nest_limit(MAX_DEPTH).build();
        let ast = parser.parse(text).map_err(|error| error.kind().to_string())?;
        let mut builder = TranslatorBuilder::new();
        builder.unicode(false).utf8(false).case_insensitive(self.nocase).dot_matches_new_line(self.dot_all);
        builder
            .build()
            .translate(text, &ast)
            .map(with_any_line_ending)
            .map_err(|error| error.kind().to_string())
    }

    fn as_libyara(self, source: &[u8]) -> Option<Hir> {
        self.hir(&libyara::respell(source)?).ok()
    }
}

/// Under `(?m)`, YARA-X ends a line at CR as well as at LF, though its `.` still takes a CR.
fn with_any_line_ending(hir: Hir) -> Hir {
    if !hir.properties().look_set().contains_anchor_lf() {
        return hir;
    }
    let each = |parts: Vec<Hir>| parts.into_iter().map(with_any_line_ending).collect();
    match hir.into_kind() {
        HirKind::Concat(parts) => Hir::concat(each(parts)),
        HirKind::Alternation(parts) => Hir::alternation(each(parts)),
        HirKind::Capture(group) => with_any_line_ending(*group.sub),
        HirKind::Repetition(times) => {
            Hir::repetition(Repetition { sub: Box::new(with_any_line_ending(*times.sub)), ..times })
        }
        HirKind::Look(Look::StartLF) => Hir::look(Look::StartCRLF),
        _ => Hir::look(Look::EndCRLF),
    }
}

/// The regex with escapes for bytes that are not UTF-8. In YARA, `\<` and `\>` are plain characters.
fn as_text(source: &[u8]) -> String {
    let mut text = String::with_capacity(source.len());
    let mut is_escaped = false;
    for chunk in source.utf8_chunks() {
        for character in chunk.valid().chars() {
            if is_escaped && matches!(character, '<' | '>') {
                text.pop();
            }
            text.push(character);
            is_escaped = !is_escaped && character == '\\';
        }
        for byte in chunk.invalid() {
            _ = write!(text, "{}x{byte:02x}", if std::mem::take(&mut is_escaped) { "" } else { "\\" });
        }
    }
    text
}

fn has_repeats(hir: &Hir, greedy: bool) -> bool {
    matches!(hir.kind(), HirKind::Repetition(times) if times.greedy == greedy && times.max != Some(times.min))
        || hir.kind().subs().iter().any(|part| has_repeats(part, greedy))
}

fn text(hir: &Hir) -> String {
    match hir.kind() {
        HirKind::Alternation(parts) => {
            format!("(?:{})", parts.iter().map(text).collect::<Vec<_>>().join("|"))
        }
        HirKind::Concat(parts) => parts.iter().map(text).collect(),
        HirKind::Capture(group) => text(&group.sub),
        HirKind::Repetition(times) => {
            repeat(&text(&times.sub), times.min.into(), times.max.map(u64::from), times.greedy)
        }
        HirKind::Look(_) => hir.to_string(),
        _ => Node::from_hir(hir).as_ref().map(lazy_text).unwrap_or_default(),
    }
}

/// A pattern as text, with repeats that take as little as they can and without its looks.
pub fn lazy_text(node: &Node) -> String {
    match node {
        Node::Literal(bytes) => bytes.iter().map(|byte| format!(r"\x{byte:02x}")).collect(),
        Node::Class(set) if set.is_empty() => r"[^\x00-\xff]".to_owned(),
        Node::Class(set) => {
            let bytes: Vec<_> = set.iter().collect();
            let mut text = String::from('[');
            for run in bytes.chunk_by(|a, b| b - a == 1) {
                _ = write!(text, r"\x{:02x}-\x{:02x}", run[0], run[run.len() - 1]);
            }
            text + "]"
        }
        Node::Concat(nodes) => nodes.iter().map(lazy_text).collect(),
        Node::Alternation(nodes) => {
            format!("(?:{})", nodes.iter().map(lazy_text).collect::<Vec<_>>().join("|"))
        }
        Node::Repeat { node, min, max } => repeat(&lazy_text(node), *min, *max, false),
        Node::Look(_) => String::new(),
    }
}

fn repeat(text: &str, min: u64, max: Option<u64>, greedy: bool) -> String {
    let max = max.map(|max| max.to_string()).unwrap_or_default();
    format!("(?:{text}){{{min},{max}}}{}", if greedy { "" } else { "?" })
}

/// One byte of the set, as a literal if there is no choice.
pub fn one_of(set: ByteSet) -> Node {
    if set.len() == 1 { Node::Literal(set.iter().collect()) } else { Node::Class(set) }
}

/// The nodes in turn, with neighbouring literals joined.
pub fn sequence(nodes: impl IntoIterator<Item = Node>) -> Node {
    let mut joined = Vec::new();
    for node in nodes {
        match (joined.last_mut(), node) {
            (Some(Node::Literal(bytes)), Node::Literal(more)) => bytes.extend(more),
            (_, node) => joined.push(node),
        }
    }
    match <[Node; 1]>::try_from(joined) {
        Ok([only]) => only,
        Err(joined) => Node::Concat(joined),
    }
}
