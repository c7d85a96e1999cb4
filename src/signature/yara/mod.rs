//! Reads YARA rules into the model, with YARA-X's meaning where the dialects differ.
//!
//! A file is cut into its rules and parsed (`tokens`, `parse`, `syntax`, `namespace`). Each rule's strings
//! become patterns (`strings`, `regex`), and its condition a typed expression with other rules
//! inlined (`compile`), of which as much as possible is handed to the engine as a Boolean skeleton
//! (`lower`, `implied`).

mod compile;
mod fault;
mod implied;
mod lower;
mod namespace;
mod nullable;
mod parse;
mod reader;
mod regex;
mod skeleton;
mod strings;
mod syntax;
mod tokens;

use std::ops::Range;
use std::path::Path;

use self::compile::Compiler;
use self::namespace::Namespace;
pub use self::namespace::{includes, real_path};
pub use self::reader::{Options, Reader};
use super::{Condition, Pattern};

/// What is wrong with a condition.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConditionError {
    /// What is wrong, as a sentence for its author.
    pub cause: String,
    /// The bytes of the condition that it is about.
    pub span: Range<usize>,
}

/// Whether the file's name marks it as YARA rules.
pub fn recognises(path: &Path) -> bool {
    path.extension()
        .is_some_and(|ending| ["yar", "yara"].iter().any(|known| ending.eq_ignore_ascii_case(known)))
}

/// Reads a condition over `patterns`, which it calls `$name` by `names`. Every module counts as
/// imported. Anchored copies of patterns may be appended.
pub fn condition(
    text: &str,
    names: &[&str],
    patterns: &mut Vec<Pattern>,
) -> Result<Condition, ConditionError> {
    let tokens: Vec<_> = tokens::Tokens::new(text.as_bytes()).collect();
    let compiled = parse::condition(&tokens).and_then(|syntax| {
        Compiler::new(&Namespace::with_every_module(), &[], patterns).lone_condition(&syntax, names)
    });
    compiled.map(|expr| lower::lower(&expr, patterns)).map_err(|fault| {
        let span = text.floor_char_boundary(fault.span.start)
            ..text.ceil_char_boundary(fault.span.end.min(text.len()));
        ConditionError { cause: fault.cause, span }
    })
}
