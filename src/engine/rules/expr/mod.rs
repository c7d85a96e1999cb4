//! Evaluates expressions after the pass.
//!
//! Nothing is read, parsed or digested before an expression asks for it, and what has been is kept
//! for the object's other expressions. A limit or a failed read is an error, never "false".

mod budget;
mod content;
mod evaluator;
mod externals;
mod functions;
mod interpreter;
mod lengths;
mod loops;
mod measures;
mod modules;
mod positions;
mod value;

pub use evaluator::ExprEvaluator;
pub use modules::import_list;

type Result<T> = std::result::Result<T, crate::object::Unexamined>;
