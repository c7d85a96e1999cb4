//! Regular expressions over bytes, parsed by `regex-syntax`.

use regex_syntax::ast::ErrorKind;
use regex_syntax::{Error, ParserBuilder};

use super::fields::Fault;
use crate::signature::Node;

/// How deep groups, classes and repeats may nest.
const MAX_DEPTH: u32 = 64;
const SYNTAX: &str = "the syntax is that of Rust's regex crate; a backslash makes punctuation literal";

pub(super) fn parse(text: &str, nocase: bool) -> Result<Node, Fault> {
    let mut builder = ParserBuilder::new();
    builder.utf8(false).unicode(false).case_insensitive(nocase).nest_limit(MAX_DEPTH);
    let hir = builder.build().parse(text).map_err(|error| fault(&error, text))?;
    Node::from_hir(&hir).ok_or_else(|| {
        Fault::new(0..text.len(), "Unicode word boundaries are not supported", r"write `(?-u:\b)`")
    })
}

fn fault(error: &Error, text: &str) -> Fault {
    let (span, cause, remedy) = match error {
        Error::Parse(error) => {
            let remedy = match error.kind() {
                ErrorKind::UnsupportedBackreference | ErrorKind::UnsupportedLookAround => {
                    "use several patterns and a `condition`"
                }
                _ => SYNTAX,
            };
            (error.span(), error.kind().to_string(), remedy)
        }
        Error::Translate(error) => (
            error.span(),
            error.kind().to_string(),
            "patterns match bytes; put `(?u:...)` around Unicode classes",
        ),
        other => return Fault::new(0..text.len(), other.to_string(), SYNTAX),
    };
    Fault::new(span.start.offset..span.end.offset, format!("not a valid regex: {cause}"), remedy)
}
