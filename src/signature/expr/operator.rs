//! The operators, with the meaning that constant folding and evaluation share.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

/// An operator with one operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Unary {
    /// `-`
    Negate,
    /// `~`
    Complement,
    /// `not`, which leaves undefined undefined.
    Not,
    /// `defined`
    Defined,
}

/// An operator with two operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Binary {
    /// On numbers.
    Arithmetic(Arithmetic),
    /// On two numbers or two strings.
    Compare(Comparison),
    /// On strings.
    Text(TextTest),
    /// On strings, in lower case.
    TextIgnoringCase(TextTest),
    /// A string against a regex.
    Matches,
}

/// An operator on numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
}

impl Arithmetic {
    /// The result, which wraps; none for a division by zero or one that overflows.
    pub fn on_integers(self, a: i64, b: i64) -> Option<i64> {
        Some(match self {
            Self::Add => a.wrapping_add(b),
            Self::Subtract => a.wrapping_sub(b),
            Self::Multiply => a.wrapping_mul(b),
            Self::Divide | Self::Remainder if b == 0 => return None,
            Self::Divide => a.checked_div(b)?,
            Self::Remainder => a.wrapping_rem(b),
            Self::And => a & b,
            Self::Or => a | b,
            Self::Xor => a ^ b,
            Self::ShiftLeft | Self::ShiftRight if b >= 64 => 0,
            Self::ShiftLeft => a.wrapping_shl(b as u32),
            Self::ShiftRight => a.wrapping_shr(b as u32),
        })
    }

    /// The same for numbers without a sign.
    pub fn on_unsigned(self, a: u64, b: u64) -> Option<u64> {
        match self {
            Self::Divide => a.checked_div(b),
            Self::Remainder => a.checked_rem(b),
            Self::ShiftLeft | Self::ShiftRight if b >= 64 => Some(0),
            Self::ShiftRight => Some(a >> b),
            _ => self.on_integers(a.cast_signed(), b.cast_signed()).map(i64::cast_unsigned),
        }
    }

    /// The result; none if the operator takes only integers.
    pub fn on_floats(self, a: f64, b: f64) -> Option<f64> {
        match self {
            Self::Add => Some(a + b),
            Self::Subtract => Some(a - b),
            Self::Multiply => Some(a * b),
            Self::Divide => Some(a / b),
            _ => None,
        }
    }
}

/// A test of order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Comparison {
    Less,
    AtMost,
    Equal,
    Unequal,
    AtLeast,
    Greater,
}

impl Comparison {
    /// Whether operands in this order pass.
    pub fn accepts(self, order: Ordering) -> bool {
        match self {
            Self::Less => order.is_lt(),
            Self::AtMost => order.is_le(),
            Self::Equal => order.is_eq(),
            Self::Unequal => order.is_ne(),
            Self::AtLeast => order.is_ge(),
            Self::Greater => order.is_gt(),
        }
    }

    /// The same test with its operands exchanged.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::AtMost => Self::AtLeast,
            Self::AtLeast => Self::AtMost,
            Self::Greater => Self::Less,
            Self::Equal | Self::Unequal => self,
        }
    }
}

/// A test of where one string is in another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum TextTest {
    Contains,
    StartsWith,
    EndsWith,
    Equals,
}

/// How a number is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Number {
    /// An integer of up to eight bytes.
    Integer {
        /// Its size in bytes.
        width: u8,
        /// Whether it is in two's complement.
        signed: bool,
        /// Whether its highest byte comes first.
        big_endian: bool,
    },
    /// An IEEE 754 number.
    Float {
        /// Whether it has eight bytes rather than four.
        double: bool,
        /// Whether its highest byte comes first.
        big_endian: bool,
    },
}

impl Number {
    /// Its size in bytes.
    pub fn width(self) -> usize {
        match self {
            Self::Integer { width, .. } => usize::from(width).clamp(1, 8),
            Self::Float { double: true, .. } => 8,
            Self::Float { double: false, .. } => 4,
        }
    }
}
