//! Evaluates expressions after the pass.
//!
//! Nothing is read, parsed or digested before an expression asks for it, and what has been is kept
//! for the object's other expressions. A limit or a failed read is an error, never "false".

mod budget;
mod content;
mod externals;
mod functions;
mod interpreter;
mod loops;
mod measures;
mod modules;
mod positions;
mod value;

use budget::Budget;
use content::Content;
use externals::Externals;
use interpreter::Interpreter;
use measures::Measures;
use modules::Modules;
pub use modules::import_list;

use super::subject::{Matches, Subject};
use crate::object::Unexamined;
use crate::signature::expr::Expr;

type Result<T> = std::result::Result<T, Unexamined>;

/// Evaluates expressions about one object, sharing what it parses between them.
pub struct ExprEvaluator<'a> {
    content: Content<'a>,
    externals: Externals<'a>,
    modules: Modules<'a>,
    measures: Measures,
    budget: Budget,
}

impl<'a> ExprEvaluator<'a> {
    /// Costs nothing until an expression is evaluated.
    pub fn new(subject: Subject<'a>) -> Self {
        Self {
            content: Content::new(subject.source),
            externals: Externals::new(subject),
            modules: Modules::new(subject.source),
            measures: Measures::default(),
            budget: Budget::new(subject.source.size()),
        }
    }

    /// Whether `expr` is true. Undefined is false.
    pub fn holds(&mut self, expr: &Expr, matches: &dyn Matches) -> Result<bool> {
        self.budget.renew();
        Interpreter::new(self, matches).truth(expr)
    }
}
