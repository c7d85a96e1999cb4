//! What must hold for an expression to be true, in terms that the engine can test cheaply.
//!
//! Put beside an opaque expression, this changes no answer. It gives the engine a pattern to wait
//! for or a header to test, so that most objects never get as far as evaluating the expression.
//! A rule about a certificate's serial number, for one, waits for the bytes of that number.

use super::skeleton::{all, at_least, required};
use crate::signature::expr::{Binary, Call, Comparison, Expr, Field, Items, Module, Step, Unary};
use crate::signature::{Condition, Node, Pattern};

const NOTHING: Condition = Condition::Constant(true);
/// Shorter names are too common to be worth looking for.
const MIN_NAME_BYTES: usize = 5;

/// What holds whenever `expr` is true. The patterns that this needs are appended to `patterns`.
pub fn by_truth(expr: &Expr, patterns: &mut Vec<Pattern>) -> Condition {
    let own = match expr {
        Expr::Matched(pattern)
        | Expr::At(pattern, _)
        | Expr::In(pattern, _)
        | Expr::Count(pattern)
        | Expr::CountIn(pattern, _) => Condition::matched(*pattern),
        Expr::Field(field) | Expr::Entries(field) => format_of(field.module),
        Expr::WholeWords(_, _, question) => by_truth(question, patterns),
        Expr::Call(call) if call.module.parses() => {
            all(vec![format_of(call.module), present(exported_name(call), patterns)])
        }
        Expr::Unary(Unary::Defined, inner) => by_value(inner),
        Expr::Of(quantifier, parts) => match required(quantifier, parts.len()) {
            Some(count) => at_least(count, parts.iter().map(|part| by_truth(part, patterns)).collect()),
            None => NOTHING,
        },
        Expr::For(quantifier, items, body) => {
            // A loop over nothing is false, so unless it asks for none, its body is true at least once.
            let asks_for_some = required(quantifier, 1).is_some_and(|count| count > 0);
            let body = if asks_for_some { by_truth(body, patterns) } else { NOTHING };
            all(vec![by_items(items, patterns), body])
        }
        Expr::With(operands) => by_truth(&operands[1], patterns),
        Expr::Binary(Binary::Compare(comparison), operands) => by_comparison(*comparison, operands, patterns),
        _ => NOTHING,
    };
    all(vec![own, by_value(expr)])
}

fn by_comparison(comparison: Comparison, operands: &[Expr; 2], patterns: &mut Vec<Pattern>) -> Condition {
    match operands {
        [value, Expr::Integer(constant)] if !comparison.accepts(0.cmp(constant)) => by_truth(value, patterns),
        [Expr::Integer(constant), value] if !comparison.accepts(constant.cmp(&0)) => {
            by_truth(value, patterns)
        }
        [Expr::Field(field), Expr::Bytes(text)] | [Expr::Bytes(text), Expr::Field(field)]
            if comparison == Comparison::Equal =>
        {
            present(stored_as(field, text), patterns)
        }
        _ => NOTHING,
    }
}

/// What holds whenever `expr` is defined.
fn by_value(expr: &Expr) -> Condition {
    let mut parts = vec![match expr {
        Expr::Offset(pattern, _) | Expr::Length(pattern, ..) => Condition::matched(*pattern),
        Expr::Field(field) if !field.defaults_to_zero() => format_of(field.module),
        Expr::Call(call) if call.module.parses() && !call.defaults_to_zero() => format_of(call.module),
        // These can be defined though an operand is not.
        Expr::Unary(Unary::Defined, _) | Expr::Of(..) | Expr::For(..) | Expr::With(_) | Expr::Entries(_) => {
            return NOTHING;
        }
        _ => NOTHING,
    }];
    expr.for_each_operand(&mut |operand| parts.push(by_value(operand)));
    all(parts)
}

/// What holds whenever there are items.
fn by_items(items: &Items, patterns: &mut Vec<Pattern>) -> Condition {
    match items {
        Items::Range(bounds) if bounds[0].constant().is_some_and(|first| first > 0) => {
            by_truth(&bounds[1], patterns)
        }
        Items::Range(bounds) => all(bounds.iter().map(by_value).collect()),
        Items::List(_) => NOTHING,
        Items::Keys(field) => format_of(field.module),
    }
}

fn format_of(module: Module) -> Condition {
    at_least(1, module.magics().iter().map(|magic| Condition::Bytes(0, magic.to_vec())).collect())
}

fn present(node: Option<Node>, patterns: &mut Vec<Pattern>) -> Condition {
    node.map_or(NOTHING, |node| {
        patterns.push(node.into());
        Condition::matched(patterns.len() - 1)
    })
}

/// The name that `pe.exports` asks for, as a file that has it stores it.
fn exported_name(call: &Call) -> Option<Node> {
    match (call.name.as_str(), call.arguments.as_slice()) {
        ("exports", [Expr::Bytes(name)]) if name.len() >= MIN_NAME_BYTES => {
            Some(Node::Literal(name.clone()).ignoring_case())
        }
        _ => None,
    }
}

/// Bytes that a file must have for `field` to be `text`.
fn stored_as(field: &Field, text: &[u8]) -> Option<Node> {
    let Step::Member(member) = field.steps.last()? else { return None };
    match (field.name.as_str(), member.as_str()) {
        ("signatures", "serial") => {
            let digits: Vec<_> = text.iter().copied().filter(|&digit| digit != b':').collect();
            let serial = hex::decode(digits).ok()?;
            // The byte before a serial number is the last of its length, in whatever form that is written.
            Some(Node::Literal([vec![u8::try_from(serial.len()).ok()?], serial].concat()))
        }
        ("sections" | "export_details" | "symtab" | "dynsym", "name") if text.len() >= MIN_NAME_BYTES => {
            Some(Node::Literal(text.to_vec()))
        }
        _ => None,
    }
}
