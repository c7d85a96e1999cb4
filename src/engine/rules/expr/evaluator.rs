//! The way in to evaluating expressions.

use super::Result;
use super::interpreter::{Interpreter, Shared};
use crate::engine::rules::subject::{Matches, Subject};
use crate::signature::expr::Expr;

/// Evaluates expressions about one object, sharing what it parses between them.
pub struct ExprEvaluator<'a>(Shared<'a>);

impl<'a> ExprEvaluator<'a> {
    /// Costs nothing until an expression is evaluated.
    pub fn new(subject: Subject<'a>) -> Self {
        Self(Shared::new(subject))
    }

    /// Whether `expr` is true. Undefined is false.
    pub fn holds(&mut self, expr: &Expr, matches: &dyn Matches) -> Result<bool> {
        self.0.budget.renew();
        Interpreter::new(&self.0, matches).truth(expr)
    }
}
