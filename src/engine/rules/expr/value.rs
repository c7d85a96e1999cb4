//! What an expression comes to, and the operators on that.

use std::borrow::Cow;

use crate::signature::expr::{Arithmetic, Binary, Comparison, Regex, TextTest, Unary};

#[derive(Clone, Debug, Default)]
pub enum Value<'a> {
    #[default]
    Undefined,
    Integer(i64),
    /// What `uint64` reads, a constant too large for a sign, and whatever is calculated from those.
    Unsigned(u64),
    Float(f64),
    Bytes(Cow<'a, [u8]>),
    Regex(&'a Regex),
}

impl From<bool> for Value<'_> {
    fn from(truth: bool) -> Self {
        Self::Integer(truth.into())
    }
}

impl<'a> From<&'a [u8]> for Value<'a> {
    fn from(bytes: &'a [u8]) -> Self {
        Self::Bytes(Cow::Borrowed(bytes))
    }
}

impl<'a> Value<'a> {
    /// A size, count or offset.
    pub fn natural(number: impl TryInto<i64>) -> Self {
        number.try_into().map_or(Self::Undefined, Self::Integer)
    }

    /// The value as functions take it. An unsigned number that is too large for a sign is undefined.
    pub fn signed(self) -> Self {
        if let Self::Unsigned(number) = self { Self::natural(number) } else { self }
    }

    pub fn is_defined(&self) -> bool {
        !matches!(self, Self::Undefined)
    }

    pub fn is_true(&self) -> bool {
        match self {
            Self::Integer(number) => *number != 0,
            Self::Unsigned(number) => *number != 0,
            Self::Float(number) => *number != 0.0,
            Self::Bytes(bytes) => !bytes.is_empty(),
            Self::Undefined | Self::Regex(_) => false,
        }
    }

    pub fn integer(&self) -> Option<i64> {
        self.whole()?.try_into().ok()
    }

    fn whole(&self) -> Option<i128> {
        match self {
            Self::Integer(number) => Some((*number).into()),
            Self::Unsigned(number) => Some((*number).into()),
            _ => None,
        }
    }

    pub fn float(&self) -> Option<f64> {
        if let Self::Float(number) = self { Some(*number) } else { self.whole().map(|whole| whole as f64) }
    }

    pub fn bytes(&self) -> Option<&[u8]> {
        if let Self::Bytes(bytes) = self { Some(bytes) } else { None }
    }

    /// What going through it counts as, beyond one step.
    pub fn weight(&self) -> u64 {
        self.bytes().map_or(0, |bytes| bytes.len() as u64 / 16)
    }

    pub fn unary(self, operator: Unary) -> Self {
        match (operator, self) {
            (Unary::Defined, value) => value.is_defined().into(),
            (_, Self::Undefined) => Self::Undefined,
            (Unary::Not, value) => (!value.is_true()).into(),
            (Unary::Negate, Self::Integer(number)) => Self::Integer(number.wrapping_neg()),
            (Unary::Negate, Self::Unsigned(number)) => Self::Integer(number.cast_signed().wrapping_neg()),
            (Unary::Complement, Self::Unsigned(number)) => Self::Unsigned(!number),
            (Unary::Negate, Self::Float(number)) => Self::Float(-number),
            (Unary::Complement, Self::Integer(number)) => Self::Integer(!number),
            _ => Self::Undefined,
        }
    }

    /// None stands for undefined.
    pub fn binary(&self, operator: Binary, other: &Self) -> Option<Self> {
        Some(match (operator, self, other) {
            (Binary::Arithmetic(operator), Self::Integer(a), Self::Integer(b)) => {
                Self::Integer(operator.on_integers(*a, *b)?)
            }
            // A shift has the type of what is shifted.
            (
                Binary::Arithmetic(operator @ (Arithmetic::ShiftLeft | Arithmetic::ShiftRight)),
                Self::Integer(a),
                Self::Unsigned(b),
            ) => Self::Integer(operator.on_integers(*a, (*b).min(64).cast_signed())?),
            (Binary::Arithmetic(operator), a, b) if let Some((a, b)) = a.whole().zip(b.whole()) => {
                Self::Unsigned(operator.on_unsigned(a as u64, b as u64)?)
            }
            (Binary::Arithmetic(operator), a, b) => Self::Float(operator.on_floats(a.float()?, b.float()?)?),
            (Binary::Compare(test), a, b) if let Some((a, b)) = a.whole().zip(b.whole()) => {
                test.accepts(a.cmp(&b)).into()
            }
            (Binary::Compare(test), Self::Bytes(a), Self::Bytes(b)) => test.accepts(a.cmp(b)).into(),
            (Binary::Compare(test), a, b) => {
                let order = a.float()?.partial_cmp(&b.float()?);
                order.map_or(test == Comparison::Unequal, |order| test.accepts(order)).into()
            }
            (Binary::Text(test), text, part) => passes(test, text.bytes()?, part.bytes()?).into(),
            (Binary::TextIgnoringCase(test), text, part) => {
                passes(test, &lowercase(text.bytes()?), &lowercase(part.bytes()?)).into()
            }
            (Binary::Matches, text, Self::Regex(regex)) => regex.compiled()?.is_match(text.bytes()?).into(),
            (Binary::Matches, ..) => return None,
        })
    }
}

fn passes(test: TextTest, text: &[u8], part: &[u8]) -> bool {
    match test {
        TextTest::Contains => memchr::memmem::find(text, part).is_some(),
        TextTest::StartsWith => text.starts_with(part),
        TextTest::EndsWith => text.ends_with(part),
        TextTest::Equals => text == part,
    }
}

/// What is UTF-8 is folded as Unicode, as in YARA-X.
fn lowercase(text: &[u8]) -> Vec<u8> {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    let mut folded = Vec::with_capacity(text.len());
    for chunk in text.utf8_chunks() {
        folded.extend(chunk.valid().chars().flat_map(char::to_lowercase).collect::<String>().bytes());
        folded.extend(chunk.invalid());
    }
    folded
}
