//! What an expression comes to, and the operators on that.

use std::borrow::Cow;

use boreal::module::Value as Foreign;

use crate::signature::expr::{Binary, Comparison, Regex, TextTest, Unary};

#[derive(Clone, Debug, Default)]
pub enum Value<'a> {
    #[default]
    Undefined,
    Integer(i64),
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

impl<'a> From<&'a Foreign> for Value<'a> {
    fn from(value: &'a Foreign) -> Self {
        match value {
            Foreign::Integer(number) => Self::Integer(*number),
            Foreign::Float(number) => Self::Float(*number),
            Foreign::Boolean(truth) => (*truth).into(),
            Foreign::Bytes(bytes) => bytes.as_slice().into(),
            _ => Self::Undefined,
        }
    }
}

impl<'a> Value<'a> {
    /// A size, count or offset.
    pub fn natural(number: impl TryInto<i64>) -> Self {
        number.try_into().map_or(Self::Undefined, Self::Integer)
    }

    /// What one of boreal's functions returned.
    pub fn returned(result: Option<Foreign>) -> Self {
        match result {
            Some(Foreign::Bytes(bytes)) => Self::Bytes(Cow::Owned(bytes)),
            Some(Foreign::Integer(number)) => Self::Integer(number),
            Some(Foreign::Float(number)) => Self::Float(number),
            Some(Foreign::Boolean(truth)) => truth.into(),
            _ => Self::Undefined,
        }
    }

    /// As an argument for one of boreal's functions.
    pub fn to_foreign(&self) -> Foreign {
        match self {
            Self::Integer(number) => Foreign::Integer(*number),
            Self::Float(number) => Foreign::Float(*number),
            Self::Bytes(bytes) => Foreign::Bytes(bytes.to_vec()),
            Self::Undefined | Self::Regex(_) => Foreign::Undefined,
        }
    }

    pub fn is_defined(&self) -> bool {
        !matches!(self, Self::Undefined)
    }

    pub fn is_true(&self) -> bool {
        match self {
            Self::Integer(number) => *number != 0,
            Self::Float(number) => *number != 0.0,
            Self::Bytes(bytes) => !bytes.is_empty(),
            Self::Undefined | Self::Regex(_) => false,
        }
    }

    pub fn integer(&self) -> Option<i64> {
        if let Self::Integer(number) = self { Some(*number) } else { None }
    }

    pub fn float(&self) -> Option<f64> {
        if let Self::Float(number) = self { Some(*number) } else { self.integer().map(|whole| whole as f64) }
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
            (Binary::Arithmetic(operator), a, b) => Self::Float(operator.on_floats(a.float()?, b.float()?)?),
            (Binary::Compare(test), Self::Integer(a), Self::Integer(b)) => test.accepts(a.cmp(b)).into(),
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
