//! A rule as it is written, before its names and types are checked.

use std::ops::Range;

use super::regex::Regex;
use crate::signature::expr::{Binary, Unary};
use crate::signature::{MetaValue, Node};

/// Bytes of the file.
pub type Span = Range<usize>;

/// What a file consists of.
pub enum Item {
    Import(Name),
    Include(Name),
    Rule(Box<Rule>),
}

/// An identifier, or the name of a string without its sigil.
#[derive(Clone)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

pub struct Rule {
    pub name: Name,
    pub is_private: bool,
    pub tags: Vec<String>,
    pub metadata: Vec<(String, MetaValue)>,
    pub strings: Vec<Declaration>,
    pub condition: Expression,
}

/// One entry of `strings:`.
pub struct Declaration {
    pub name: Name,
    pub body: Body,
    pub modifiers: Modifiers,
}

pub enum Body {
    Text(Vec<u8>),
    Hex(Node),
    Regex(Regex),
}

pub type Alphabet = [u8; 64];

#[derive(Default)]
pub struct Modifiers {
    pub ascii: bool,
    pub wide: bool,
    pub nocase: bool,
    pub fullword: bool,
    /// The first and last key.
    pub xor: Option<(u8, u8)>,
    pub base64: Option<Alphabet>,
    pub base64wide: Option<Alphabet>,
}

pub struct Expression {
    pub kind: Kind,
    pub span: Span,
}

pub enum Kind {
    /// Wide enough for both the signed and the unsigned numbers of 64 bits.
    Integer(i128),
    Float(f64),
    Boolean(bool),
    Text(Vec<u8>),
    Regex(Box<Regex>),
    Filesize,
    EntryPoint,
    Path(Path),
    /// `$a`, `#a`, `@a` or `!a`.
    String(Name, Question),
    Unary(Unary, Box<Expression>),
    Binary(Binary, Box<[Expression; 2]>),
    And(Vec<Expression>),
    Or(Vec<Expression>),
    /// `any of them`, perhaps at some place.
    OfStrings(Quantifier, Vec<Selector>, Place),
    /// `any of (a, b*, filesize > 1)`.
    OfConditions(Quantifier, Vec<Member>),
    ForOf(Quantifier, Vec<Selector>, Box<Expression>),
    ForIn(Quantifier, Vec<Name>, Iterable, Box<Expression>),
    With(Vec<(Name, Expression)>, Box<Expression>),
}

/// What is asked about one string.
pub enum Question {
    Matches(Place),
    Count(Option<Box<[Expression; 2]>>),
    Offset(Option<Box<Expression>>),
    Length(Option<Box<Expression>>),
}

pub enum Place {
    Anywhere,
    At(Box<Expression>),
    In(Box<[Expression; 2]>),
}

pub enum Quantifier {
    All,
    Any,
    None,
    Count(Box<Expression>),
    Percent(Box<Expression>),
}

/// One name in a set, or with a wildcard every name that starts so. `them` is `$*`.
pub struct Selector {
    pub name: Name,
    pub is_wildcard: bool,
}

pub enum Member {
    Rules(Selector),
    Condition(Expression),
}

pub enum Iterable {
    Range(Box<[Expression; 2]>),
    List(Vec<Expression>),
    Collection(Path),
}

/// An identifier, with the fields, keys and arguments that follow it. Each step has the offset of its end.
pub struct Path {
    pub root: Name,
    pub steps: Vec<(Step, usize)>,
}

pub enum Step {
    Member(String),
    Index(Expression),
    Call(Vec<Expression>),
}
