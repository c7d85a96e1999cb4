//! What must hold for an expression to be true, in terms that the engine can test cheaply.
//!
//! Put beside an opaque expression, this changes no answer. It gives the engine a pattern to wait
//! for or a header to test, so that most objects never get as far as evaluating the expression.

use super::lower::{all, at_least, required};
use crate::signature::Condition;
use crate::signature::expr::{Binary, Call, Comparison, Expr, Items, Part, Unary};

const NOTHING: Condition = Condition::Constant(true);

/// What holds whenever `expr` is true.
pub fn by_truth(expr: &Expr) -> Condition {
    let own = match expr {
        Expr::Matched(pattern)
        | Expr::At(pattern, _)
        | Expr::In(pattern, _)
        | Expr::Count(pattern)
        | Expr::CountIn(pattern, _) => Condition::matched(*pattern),
        Expr::Field(field) | Expr::Entries(field) => format_of(field.part),
        Expr::Call(Call { part: Some(part), .. }) => format_of(*part),
        Expr::Unary(Unary::Defined, inner) => by_value(inner),
        Expr::Of(quantifier, parts) => match required(quantifier, parts.len()) {
            Some(count) => at_least(count, parts.iter().map(by_truth).collect()),
            None => NOTHING,
        },
        Expr::For(quantifier, items, body) => {
            // A loop over nothing is false, so unless it asks for none, its body is true at least once.
            let asks_for_some = required(quantifier, 1).is_some_and(|count| count > 0);
            all(vec![by_items(items), if asks_for_some { by_truth(body) } else { NOTHING }])
        }
        Expr::With(operands) => by_truth(&operands[1]),
        Expr::Binary(Binary::Compare(comparison), operands) => match &**operands {
            [value, Expr::Integer(constant)] if !comparison.accepts(0.cmp(constant)) => {
                return by_truth(value);
            }
            [Expr::Integer(constant), value] if !comparison.accepts(constant.cmp(&0)) => {
                return by_truth(value);
            }
            [value, Expr::Bytes(text)] if *comparison == Comparison::Equal && !text.is_empty() => {
                return by_truth(value);
            }
            _ => NOTHING,
        },
        _ => NOTHING,
    };
    all(vec![own, by_value(expr)])
}

/// What holds whenever `expr` is defined.
fn by_value(expr: &Expr) -> Condition {
    let own = match expr {
        Expr::Offset(pattern, _) | Expr::Length(pattern, ..) => Condition::matched(*pattern),
        Expr::Field(field) if !field.defaults_to_zero() => format_of(field.part),
        Expr::Call(call @ Call { part: Some(part), .. }) if !call.defaults_to_zero() => format_of(*part),
        // These can be defined though an operand is not.
        Expr::Unary(Unary::Defined, _) | Expr::Of(..) | Expr::For(..) | Expr::With(_) | Expr::Entries(_) => {
            return NOTHING;
        }
        _ => NOTHING,
    };
    all([own].into_iter().chain(expr.operands().into_iter().map(by_value)).collect())
}

/// What holds whenever there are items.
fn by_items(items: &Items) -> Condition {
    match items {
        Items::Range(bounds) if bounds[0].constant().is_some_and(|first| first > 0) => by_truth(&bounds[1]),
        Items::Range(bounds) => all(bounds.iter().map(by_value).collect()),
        Items::List(_) => NOTHING,
        Items::Keys(field) => format_of(field.part),
    }
}

fn format_of(part: Part) -> Condition {
    at_least(1, part.magics().iter().map(|magic| Condition::Bytes(0, magic.to_vec())).collect())
}
