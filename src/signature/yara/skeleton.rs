//! Builds the Boolean skeleton of a condition, as small as it can be.

use crate::signature::Condition;
use crate::signature::expr::{Expr, Quantifier};

/// At least `count` of `parts`, without the constants and needless levels.
pub fn at_least(mut count: usize, parts: Vec<Condition>) -> Condition {
    let mut open = Vec::with_capacity(parts.len());
    for part in parts {
        match part {
            Condition::Constant(holds) => count = count.saturating_sub(usize::from(holds)),
            part => open.push(part),
        }
    }
    if count == 0 || count > open.len() {
        return Condition::Constant(count == 0);
    }
    if open.len() == 1 {
        return open.remove(0);
    }
    let (is_all, is_any) = (count == open.len(), count == 1);
    let mut flat = Vec::with_capacity(open.len());
    for part in open {
        match part {
            Condition::AtLeast(n, inner) if (is_all && n == inner.len()) || (is_any && n == 1) => {
                flat.extend(inner)
            }
            // Rules repeat their header tests, and so does what their module fields imply.
            Condition::Bytes(..) if is_all && flat.iter().take(8).any(|earlier| *earlier == part) => {}
            part => flat.push(part),
        }
    }
    Condition::AtLeast(if is_all { flat.len() } else { count }, flat)
}

/// Every one of `parts`.
pub fn all(parts: Vec<Condition>) -> Condition {
    at_least(parts.len(), parts)
}

/// How many of `total` a quantifier asks for, if that is known before the scan.
pub fn required(quantifier: &Quantifier, total: usize) -> Option<usize> {
    let amount = quantifier.amount().map_or(Some(0), Expr::constant)?;
    Some(usize::try_from(quantifier.required(amount, total as u64)).unwrap_or(usize::MAX))
}
