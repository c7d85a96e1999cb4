//! Checks a condition's names and types, and turns it into an expression.
//!
//! The engine knows nothing of other rules or of sets, so the rules that a rule refers to are
//! compiled into it, strings and all, and `for … of` is unrolled.

mod compiler;
mod names;
mod operators;
mod portability;
mod resolved;
mod sets;
mod strings;

pub use compiler::Compiler;
