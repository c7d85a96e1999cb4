//! Turns an expression into the Boolean skeleton that the engine can reason about.
//!
//! A YARA expression is true, false or undefined, and `not` leaves undefined as it is. So each
//! expression has two conditions, "is true" and "is false", which need not be opposites:
//! `not uint8(9) == 1` does not hold in a file of five bytes.

use super::implied;
use super::skeleton::{all, at_least, required};
use crate::signature::expr::{Arithmetic, Binary, Comparison, Expr, Number, Unary};
use crate::signature::{Anchor, Base, BytePattern, Condition, Pattern};

/// The condition under which `expr` is true. Anchored copies are appended to `patterns`.
pub fn lower(expr: &Expr, patterns: &mut Vec<Pattern>) -> Condition {
    Lowering { patterns }.truth(expr)
}

fn not(condition: Condition) -> Condition {
    match condition {
        Condition::Constant(holds) => Condition::Constant(!holds),
        Condition::Not(inner) => *inner,
        other => other.negated(),
    }
}

/// An expression that the skeleton can express exactly.
struct Exact {
    truth: Condition,
    defined: Condition,
}

impl From<Condition> for Exact {
    fn from(truth: Condition) -> Self {
        Self { truth, defined: Condition::Constant(true) }
    }
}

struct Lowering<'a> {
    patterns: &'a mut Vec<Pattern>,
}

impl Lowering<'_> {
    fn truth(&mut self, expr: &Expr) -> Condition {
        match expr {
            Expr::Unary(Unary::Not, inner) => self.falsity(inner),
            _ => self.exact(expr).map_or_else(|| self.opaque(expr.clone()), |exact| exact.truth),
        }
    }

    fn falsity(&mut self, expr: &Expr) -> Condition {
        match expr {
            Expr::Unary(Unary::Not, inner) => self.truth(inner),
            _ => match self.exact(expr) {
                Some(Exact { truth, defined }) => all(vec![defined, not(truth)]),
                None => self.opaque(Expr::Unary(Unary::Not, Box::new(expr.clone()))),
            },
        }
    }

    /// The expression as a leaf, after whatever it implies.
    fn opaque(&mut self, expr: Expr) -> Condition {
        all(vec![implied::by_truth(&expr, self.patterns), Condition::Expr(Box::new(expr))])
    }

    fn exact(&mut self, expr: &Expr) -> Option<Exact> {
        Some(match expr {
            Expr::Integer(value) => Condition::Constant(*value != 0).into(),
            Expr::Matched(pattern) => Condition::matched(*pattern).into(),
            Expr::At(pattern, offset) => Condition::matched(self.anchored(*pattern, offset, offset)?).into(),
            Expr::In(pattern, range) => {
                Condition::matched(self.anchored(*pattern, &range[0], &range[1])?).into()
            }
            Expr::Of(quantifier, parts) => {
                let count = required(quantifier, parts.len())?;
                let parts = parts.iter().map(|part| self.truth(part)).collect();
                if count == 0 { not(at_least(1, parts)) } else { at_least(count, parts) }.into()
            }
            Expr::Binary(Binary::Compare(comparison), operands) => match &**operands {
                [value, Expr::Integer(constant)] => self.compare(value, *comparison, *constant)?,
                [Expr::Integer(constant), value] => self.compare(value, comparison.mirrored(), *constant)?,
                _ => return None,
            },
            _ => self.compare(expr, Comparison::Unequal, 0)?,
        })
    }

    fn compare(&mut self, value: &Expr, comparison: Comparison, constant: i64) -> Option<Exact> {
        match value {
            Expr::Filesize => Some(
                match by_thresholds(comparison, constant) {
                    (min, Some(max), inside) if min <= max => when(inside, Condition::Size(min, max)),
                    (min, None, inside) => when(inside, Condition::Size(min, u64::MAX)),
                    (_, _, inside) => Condition::Constant(!inside),
                }
                .into(),
            ),
            Expr::Read(number, offset) => stored(*number, offset.constant()?, comparison, constant),
            _ => {
                let mut patterns = Vec::new();
                self.counted(value, &mut patterns)?;
                let reaches = |min| match min {
                    0 => Condition::Constant(true),
                    min => Condition::Count { patterns: patterns.clone(), min },
                };
                let (min, max, inside) = by_thresholds(comparison, constant);
                let too_many = max.map_or(Condition::Constant(false), |max| reaches(max + 1));
                Some(when(inside, all(vec![reaches(min), not(too_many)])).into())
            }
        }
    }

    /// Collects the patterns if `value` is a sum of the counts of different ones.
    fn counted(&mut self, value: &Expr, patterns: &mut Vec<usize>) -> Option<()> {
        let pattern = match value {
            Expr::Count(pattern) => *pattern,
            Expr::CountIn(pattern, range) => self.anchored(*pattern, &range[0], &range[1])?,
            Expr::Binary(Binary::Arithmetic(Arithmetic::Add), terms) => {
                return terms.iter().try_for_each(|term| self.counted(term, patterns));
            }
            _ => return None,
        };
        (!patterns.contains(&pattern)).then(|| patterns.push(pattern))
    }

    /// A copy of the pattern that matches only from `first` to `last`, if an anchor can say that.
    fn anchored(&mut self, pattern: usize, first: &Expr, last: &Expr) -> Option<usize> {
        let (base, offset, end) = match (first.constant(), last.constant(), last.distance_from_end()) {
            (Some(..=0), _, Some(..=1)) => return Some(pattern),
            (Some(first), _, Some(..=1)) => (Base::Start, first, i64::MAX),
            (Some(first), Some(last), _) => (Base::Start, first, last),
            (_, _, distance) => {
                (Base::End, first.distance_from_end()?.checked_neg()?, distance?.checked_neg()?)
            }
        };
        let anchor = Anchor { base, offset, span: u64::try_from(end.checked_sub(offset)?).ok()? };
        let Pattern::Bytes(original @ BytePattern { anchor: None, .. }) = self.patterns.get(pattern)? else {
            return None;
        };
        self.patterns.push(Pattern::Bytes(BytePattern { anchor: Some(anchor), ..original.clone() }));
        Some(self.patterns.len() - 1)
    }
}

fn when(holds: bool, condition: Condition) -> Condition {
    if holds { condition } else { not(condition) }
}

/// A comparison of a natural number, as an inclusive range and whether the number must be inside it.
fn by_thresholds(comparison: Comparison, constant: i64) -> (u64, Option<u64>, bool) {
    let Ok(constant) = u64::try_from(constant) else {
        return (0, None, comparison.accepts(std::cmp::Ordering::Greater));
    };
    match comparison {
        Comparison::Less if constant == 0 => (0, None, false),
        Comparison::Less => (0, Some(constant - 1), true),
        Comparison::AtMost => (0, Some(constant), true),
        Comparison::Unequal if constant == 0 => (1, None, true),
        Comparison::Equal | Comparison::Unequal => {
            (constant, Some(constant), comparison == Comparison::Equal)
        }
        Comparison::AtLeast => (constant, None, true),
        Comparison::Greater => (constant + 1, None, true),
    }
}

/// A test of whether the integer at `offset` is `constant`.
fn stored(number: Number, offset: i64, comparison: Comparison, constant: i64) -> Option<Exact> {
    let Number::Integer { signed, big_endian, .. } = number else { return None };
    let (offset, width) = (u64::try_from(offset).ok()?, number.width());
    let lowest: i128 = if signed { -(1 << (width * 8 - 1)) } else { 0 };
    let mut bytes = constant.to_le_bytes()[..width].to_vec();
    if big_endian {
        bytes.reverse();
    }
    let fits = (lowest..lowest + (1 << (width * 8))).contains(&i128::from(constant));
    let equal = if fits { Condition::Bytes(offset, bytes) } else { Condition::Constant(false) };
    let defined = Condition::Size(offset + width as u64, u64::MAX);
    match comparison {
        Comparison::Equal => Some(Exact { truth: equal, defined }),
        Comparison::Unequal => Some(Exact { truth: all(vec![defined.clone(), not(equal)]), defined }),
        _ => None,
    }
}
