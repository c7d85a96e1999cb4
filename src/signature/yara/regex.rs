//! YARA's regular expressions: as patterns for the engine, and as text for `regex-automata`.

use std::fmt::Write;

use boreal_parser::regex::{
    self as ast, AssertionKind, BracketedClassItem, ClassKind, PerlClass, PerlClassKind, RepetitionKind,
    RepetitionRange,
};

use crate::signature::{ByteSet, Node};

/// The flags in force in a regex.
#[derive(Clone, Copy)]
pub struct Flags {
    nocase: bool,
    dot_all: bool,
}

impl Flags {
    /// The flags after the regex, together with the `nocase` modifier.
    pub fn of(regex: &ast::Regex, nocase: bool) -> Self {
        Self { nocase: nocase || regex.case_insensitive, dot_all: regex.dot_all }
    }

    /// The regex as a pattern.
    pub fn node(self, ast: &ast::Node) -> Node {
        match ast {
            ast::Node::Alternation(nodes) => Node::Alternation(nodes.iter().map(|n| self.node(n)).collect()),
            ast::Node::Concat(nodes) => sequence(nodes.iter().map(|node| self.node(node))),
            ast::Node::Group(node) => self.node(node),
            ast::Node::Empty => Node::Concat(Vec::new()),
            ast::Node::Assertion(AssertionKind::StartLine) => Node::start(),
            ast::Node::Assertion(AssertionKind::EndLine) => Node::end(),
            ast::Node::Assertion(kind) => Node::word_boundary(*kind == AssertionKind::NonWordBoundary),
            ast::Node::Char(literal) => Node::Literal(literal.c.to_string().into_bytes()),
            ast::Node::Literal(literal) => one_of(self.cased(ByteSet::single(literal.byte))),
            ast::Node::Dot if self.dot_all => Node::Class(ByteSet::ANY),
            ast::Node::Dot => Node::Class(ByteSet::single(b'\n').complement()),
            ast::Node::Class(class) => one_of(self.class(class)),
            ast::Node::Repetition { node, kind, .. } => {
                let (min, max) = bounds(kind);
                self.node(node).repeated(min, max)
            }
        }
    }

    /// The regex as text. Unlike a pattern, this keeps which repeats are greedy.
    pub fn text(self, ast: &ast::Node, wide: bool) -> String {
        let each = |nodes: &[ast::Node]| nodes.iter().map(|node| self.text(node, wide)).collect::<Vec<_>>();
        match ast {
            ast::Node::Alternation(nodes) => format!("(?:{})", each(nodes).join("|")),
            ast::Node::Concat(nodes) => each(nodes).concat(),
            ast::Node::Group(node) => self.text(node, wide),
            ast::Node::Assertion(AssertionKind::StartLine) => r"\A".to_owned(),
            ast::Node::Assertion(AssertionKind::EndLine) => r"\z".to_owned(),
            ast::Node::Assertion(AssertionKind::WordBoundary) if !wide => r"\b".to_owned(),
            ast::Node::Assertion(AssertionKind::NonWordBoundary) if !wide => r"\B".to_owned(),
            ast::Node::Repetition { node, kind, greedy } => {
                repeat(&self.text(node, wide), bounds(kind), *greedy)
            }
            leaf if wide => lazy_text(&self.node(leaf).widened()),
            leaf => lazy_text(&self.node(leaf)),
        }
    }

    fn cased(self, set: ByteSet) -> ByteSet {
        if self.nocase { set.ignoring_case() } else { set }
    }

    fn class(self, class: &ClassKind) -> ByteSet {
        let class = match class {
            ClassKind::Perl(class) => return perl_class(class),
            ClassKind::Bracketed(class) => class,
        };
        let members = class.items.iter().map(|item| match item {
            BracketedClassItem::Perl(class) => perl_class(class),
            BracketedClassItem::Literal(literal) => ByteSet::single(literal.byte),
            BracketedClassItem::Range(first, last) => (first.byte..=last.byte).collect(),
        });
        let set = self.cased(members.fold(ByteSet::EMPTY, ByteSet::union));
        if class.negated { set.complement() } else { set }
    }
}

/// One byte of the set, as a literal if there is no choice.
pub fn one_of(set: ByteSet) -> Node {
    if set.len() == 1 { Node::Literal(set.iter().collect()) } else { Node::Class(set) }
}

/// The nodes in turn, with neighbouring literals joined.
pub fn sequence(nodes: impl Iterator<Item = Node>) -> Node {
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
        Node::Repeat { node, min, max } => repeat(&lazy_text(node), (*min, *max), false),
        Node::Look(_) => String::new(),
    }
}

fn repeat(text: &str, (min, max): (u64, Option<u64>), greedy: bool) -> String {
    let max = max.map(|max| max.to_string()).unwrap_or_default();
    format!("(?:{text}){{{min},{max}}}{}", if greedy { "" } else { "?" })
}

fn bounds(kind: &RepetitionKind) -> (u64, Option<u64>) {
    let (min, max) = match *kind {
        RepetitionKind::ZeroOrOne => (0, Some(1)),
        RepetitionKind::ZeroOrMore => (0, None),
        RepetitionKind::OneOrMore => (1, None),
        RepetitionKind::Range(RepetitionRange::Exactly(count)) => (count, Some(count)),
        RepetitionKind::Range(RepetitionRange::AtLeast(min)) => (min, None),
        RepetitionKind::Range(RepetitionRange::Bounded(min, max)) => (min, Some(max)),
    };
    (min.into(), max.map(u64::from))
}

fn perl_class(class: &PerlClass) -> ByteSet {
    ByteSet::from_fn(|byte| {
        let inside = match class.kind {
            PerlClassKind::Word => byte.is_ascii_alphanumeric() || byte == b'_',
            PerlClassKind::Space => matches!(byte, b' ' | b'\t'..=b'\r'),
            PerlClassKind::Digit => byte.is_ascii_digit(),
        };
        inside != class.negated
    })
}

/// What YARA-X accepts anywhere in a regex, inside brackets, and outside them.
const ANYWHERE: &[(&str, &str)] = &[(r"\v", r"\x0b")];
const INSIDE: &[(&str, &str)] = &[
    ("[:alnum:]", "0-9A-Za-z"),
    ("[:alpha:]", "A-Za-z"),
    ("[:ascii:]", r"\x00-\x7f"),
    ("[:blank:]", r"\t "),
    ("[:cntrl:]", r"\x00-\x1f\x7f"),
    ("[:digit:]", r"\d"),
    ("[:graph:]", "!-~"),
    ("[:lower:]", "a-z"),
    ("[:print:]", " -~"),
    ("[:punct:]", r"!-\/:-@\[-`{-~"),
    ("[:space:]", r"\s"),
    ("[:upper:]", "A-Z"),
    ("[:word:]", r"\w"),
    ("[:xdigit:]", "0-9A-Fa-f"),
];
const OUTSIDE: &[(&str, &str)] =
    &[("(?:", "("), (r"\A", "^"), (r"\z", "$"), ("[^]", r"[^\]"), ("[]", r"[\]"), ("[", "[")];

/// A regex, slashes and flags included, with YARA-X's additions put in YARA's own syntax.
pub fn respell(regex: &str) -> Result<String, String> {
    let Some((mut rest, flags)) = regex[1..].rsplit_once('/') else { return Ok(regex.to_owned()) };
    let mut flags = flags.to_owned();
    while let Some(group) = ["(?i)", "(?s)", "(?is)", "(?si)"].iter().find(|group| rest.starts_with(**group))
    {
        flags.push_str(group);
        rest = &rest[group.len()..];
    }
    let (mut text, mut inside) = (String::from('/'), false);
    while let Some(first) = rest.chars().next() {
        let mut known = ANYWHERE.iter().chain(if inside { INSIDE } else { OUTSIDE });
        let (from, to) = known.find(|(from, _)| rest.starts_with(from)).copied().unwrap_or_else(|| {
            let length = rest.chars().take(if first == '\\' { 2 } else { 1 }).map(char::len_utf8).sum();
            (&rest[..length], &rest[..length])
        });
        if !inside && from == "(" && rest.starts_with("(?") {
            return Err(
                "of the groups that open with `(?`, only `(?:` and a leading `(?i)` or `(?s)` work".into()
            );
        }
        inside = if inside { from != "]" } else { from.starts_with('[') };
        text.push_str(to);
        rest = &rest[from.len()..];
    }
    text.push('/');
    text.extend(['i', 's'].into_iter().filter(|&flag| flags.contains(flag)));
    Ok(text)
}
