//! The parts of YARA's condition language that the Boolean skeleton cannot express.
//!
//! An expression has been type-checked, and has no names left in it but those of module fields.
//! Truth is an integer: comparisons give 0 or 1, and any value but zero, the empty string and
//! "undefined" counts as true.

mod demands;
mod module;
mod operator;
mod regex;
mod schema;
mod tree;

pub use demands::Detail;
pub use module::Module;
pub use operator::{Arithmetic, Binary, Comparison, Number, TextTest, Unary};
pub use regex::Regex;
pub use schema::Shape;
pub use tree::{Call, Expr, External, Field, Finder, Items, Quantifier, Step};
