//! Evaluates expressions after the pass.

use super::evidence::{Matches, Subject};
use crate::object::Unexamined;
use crate::signature::expr::Expr;

/// Evaluates expressions about one object, sharing what it parses between them.
pub struct Evaluator<'a> {
    _subject: Subject<'a>,
}

impl<'a> Evaluator<'a> {
    /// Costs nothing until an expression is evaluated.
    pub fn new(subject: Subject<'a>) -> Self {
        Self { _subject: subject }
    }

    /// Whether `expr` is true. Undefined is false.
    pub fn holds(&mut self, expr: &Expr, _matches: &dyn Matches) -> Result<bool, Unexamined> {
        let value = expr.constant().ok_or_else(|| Unexamined("not evaluated".into()))?;
        Ok(value != 0)
    }
}
