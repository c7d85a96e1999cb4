//! A recursive-descent parser for what either libyara or YARA-X accepts.

mod cursor;
mod expression;
mod hex;
mod literals;
mod rule;
mod sets;

pub use rule::{condition, item};
