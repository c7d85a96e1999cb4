//! Expressions.

use serde::{Deserialize, Serialize};

use super::module::Module;
use super::operator::{Arithmetic, Binary, Number, Unary};
use super::regex::Regex;

/// An expression, evaluated after the pass. Patterns are named by index in the signature.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Expr {
    /// A whole number, or a truth value.
    Integer(i64),
    /// A whole number from 2^63 on. As in YARA-X, arithmetic with it is unsigned.
    Unsigned(u64),
    /// A real number.
    Float(f64),
    /// A string.
    Bytes(Vec<u8>),
    /// A regular expression, as an operand or argument.
    Regex(Box<Regex>),
    /// The object's size.
    Filesize,
    /// The entry point of a PE or ELF file.
    EntryPoint,
    /// Something known about the object from outside it.
    External(External),
    /// A variable of an enclosing `for` or `with`, counted from the outermost.
    Variable(usize),
    /// The number stored at an offset.
    Read(Number, Box<Expr>),
    /// `$a`.
    Matched(usize),
    /// `$a at x`.
    At(usize, Box<Expr>),
    /// `$a in (x..y)`.
    In(usize, Box<[Expr; 2]>),
    /// `#a`.
    Count(usize),
    /// `#a in (x..y)`.
    CountIn(usize, Box<[Expr; 2]>),
    /// `@a[i]`.
    Offset(usize, Box<Expr>),
    /// `!a[i]`. There is a finder where the length may not be that of the shortest match.
    Length(usize, Box<Expr>, Option<Box<Finder>>),
    /// A question about a `fullword` regex, for which only the matches count whose preferred length ends a word.
    WholeWords(usize, Box<Finder>, Box<Expr>),
    /// An operator with one operand.
    Unary(Unary, Box<Expr>),
    /// An operator with two operands. It is undefined if either is.
    Binary(Binary, Box<[Expr; 2]>),
    /// `and`, `or` and `of`: enough of the parts are true.
    Of(Quantifier, Vec<Expr>),
    /// `for … in`: the body is true for enough of the items, of which there must be some.
    For(Quantifier, Items, Box<Expr>),
    /// The second expression, with the first as a new variable.
    With(Box<[Expr; 2]>),
    /// A value of a module.
    Field(Field),
    /// How many entries a module's array or dictionary has.
    Entries(Field),
    /// A function of a module.
    Call(Call),
}

/// Finds the length that YARA gives a match. The pass knows only the shortest.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Finder {
    /// The string as a regex over characters.
    pub regex: Regex,
    /// How many bytes a character has in each encoding of the string.
    pub widths: Vec<u8>,
    /// Whether the longest wins where several encodings match, rather than the first.
    pub greedy: bool,
}

/// How many of a set must be true.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Quantifier {
    /// Every one.
    All,
    /// This many or more; but zero means none.
    Count(Box<Expr>),
    /// This share, rounded up to a count.
    Percent(Box<Expr>),
}

/// What a loop's variable runs through.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Items {
    /// An inclusive range.
    Range(Box<[Expr; 2]>),
    /// These values.
    List(Vec<Expr>),
    /// The keys of a module's dictionary.
    Keys(Field),
}

/// A variable that is filled in for each object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum External {
    /// The last part of its path.
    Filename,
    /// The directory it is in.
    Filepath,
    /// The ending of its name, in lower case, with the dot.
    Extension,
    /// Its type by content, such as `EXE`.
    Filetype,
    /// The name of the user who owns it.
    Owner,
}

impl Quantifier {
    /// One or more.
    pub fn any() -> Self {
        Self::Count(Box::new(Expr::Integer(1)))
    }

    /// The expression that gives the count or share.
    pub fn amount(&self) -> Option<&Expr> {
        match self {
            Self::All => None,
            Self::Count(amount) | Self::Percent(amount) => Some(amount),
        }
    }

    /// How many of `total` are asked for when [`Quantifier::amount`] comes to `amount`.
    pub fn required(&self, amount: i64, total: u64) -> u64 {
        // A negative amount is never reached.
        let amount = u64::try_from(amount).unwrap_or(u64::MAX);
        match self {
            Self::All => total,
            Self::Count(_) => amount,
            Self::Percent(_) => {
                u64::try_from((u128::from(amount) * u128::from(total)).div_ceil(100)).unwrap_or(u64::MAX)
            }
        }
    }
}

impl Expr {
    /// Every part is true.
    pub fn all(parts: Vec<Self>) -> Self {
        Self::Of(Quantifier::All, parts)
    }

    /// The value, if this is a constant integer.
    pub fn constant(&self) -> Option<i64> {
        if let Self::Integer(value) = self { Some(*value) } else { None }
    }

    /// The constant with this value, if 64 bits hold it with or without a sign.
    pub fn whole(value: i128) -> Option<Self> {
        value.try_into().map(Self::Integer).or_else(|_| value.try_into().map(Self::Unsigned)).ok()
    }

    /// The value, if this is a constant integer with or without a sign.
    pub fn wide_constant(&self) -> Option<i128> {
        if let Self::Unsigned(value) = self { Some((*value).into()) } else { self.constant().map(i128::from) }
    }

    /// `n`, if this is `filesize - n` for a constant `n`, or `filesize` itself.
    pub fn distance_from_end(&self) -> Option<i64> {
        match self {
            Self::Filesize => Some(0),
            Self::Binary(Binary::Arithmetic(operator), operands) => {
                let (distance, step) = (operands[0].distance_from_end()?, operands[1].constant()?);
                match operator {
                    Arithmetic::Subtract => distance.checked_add(step),
                    Arithmetic::Add => distance.checked_sub(step),
                    _ => None,
                }
            }
            _ => None,
        }
    }

    /// Calls `visit` on the expressions directly inside this one.
    pub fn for_each_operand(&self, visit: &mut dyn FnMut(&Self)) {
        match self {
            Self::Read(_, operand)
            | Self::At(_, operand)
            | Self::Offset(_, operand)
            | Self::Length(_, operand, _)
            | Self::WholeWords(_, _, operand)
            | Self::Unary(_, operand) => visit(operand),
            Self::In(_, pair) | Self::CountIn(_, pair) | Self::Binary(_, pair) | Self::With(pair) => {
                pair.iter().for_each(visit)
            }
            Self::Of(quantifier, parts) => quantifier.amount().into_iter().chain(parts).for_each(visit),
            Self::For(quantifier, items, body) => {
                quantifier.amount().into_iter().for_each(&mut *visit);
                match items {
                    Items::Range(bounds) => bounds.iter().for_each(&mut *visit),
                    Items::List(values) => values.iter().for_each(&mut *visit),
                    Items::Keys(field) => field.operands().for_each(&mut *visit),
                }
                visit(body);
            }
            Self::Field(field) | Self::Entries(field) => field.operands().for_each(visit),
            Self::Call(call) => call.arguments.iter().for_each(visit),
            _ => {}
        }
    }

    /// Calls `visit` on this expression and on every one inside it.
    pub fn walk(&self, visit: &mut dyn FnMut(&Self)) {
        visit(self);
        self.for_each_operand(&mut |operand| operand.walk(visit));
    }
}

/// The way from a module to one of its values.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Field {
    /// The module.
    pub module: Module,
    /// The top-level field.
    pub name: String,
    /// The way on from there.
    pub steps: Vec<Step>,
}

/// One step into a module's value.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Step {
    /// `.name`
    Member(String),
    /// `[key]`
    Index(Expr),
    /// `(arguments)`
    Call(Vec<Expr>),
}

impl Field {
    /// The keys and arguments on the way.
    pub fn operands(&self) -> impl Iterator<Item = &Expr> {
        self.steps.iter().flat_map(|step| match step {
            Step::Member(_) => &[],
            Step::Index(key) => std::slice::from_ref(key),
            Step::Call(arguments) => arguments.as_slice(),
        })
    }

    /// Whether the value is 0, rather than undefined, in an object of another format.
    pub fn defaults_to_zero(&self) -> bool {
        match self.name.as_str() {
            "is_pe" | "is_dotnet" | "is_lnk" => true,
            "rich_signature" => matches!(self.steps.last(), Some(Step::Call(_))),
            _ => false,
        }
    }
}

/// A call of a module's function.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Call {
    /// The module.
    pub module: Module,
    /// The function.
    pub name: String,
    /// The arguments. If one is undefined, so is the result.
    pub arguments: Vec<Expr>,
    /// Whether it reads the object: all of it, or the offset and length among its arguments.
    pub reads_range: bool,
}

impl Call {
    /// Where the offset is among the arguments of a call that reads a range; the length follows it.
    pub fn offset_position(&self) -> usize {
        usize::from(matches!(self.name.as_str(), "count" | "percentage"))
    }

    /// Whether the result is 0, rather than undefined, in an object of another format.
    pub fn defaults_to_zero(&self) -> bool {
        matches!(self.name.as_str(), "imports" | "exports" | "locale" | "language")
            || self.name.starts_with("has_")
    }
}
