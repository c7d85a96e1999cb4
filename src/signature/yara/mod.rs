//! Reads YARA rules into the model, with YARA-X's meaning where the dialects differ.
//!
//! A file is cut into its rules and parsed (`tokens`, `dialect`, `namespace`). Each rule's strings
//! become patterns (`strings`, `regex`), and its condition a typed expression with other rules
//! inlined (`compile`), of which as much as possible is handed to the engine as a Boolean skeleton
//! (`lower`, `implied`).

mod compile;
mod dialect;
mod fault;
mod implied;
mod lower;
mod namespace;
mod reader;
mod regex;
mod strings;
mod tokens;

use std::ops::Range;
use std::path::Path;

use boreal_parser::rule::{MetadataValue, Rule};

pub use self::namespace::{includes, real_path};
pub use self::reader::{Options, Reader};

use self::compile::Compiler;
use self::fault::Fault;
use self::namespace::Namespace;
use super::{Condition, Info, MetaValue, Origin, Pattern, Severity, decode};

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
    const BEFORE: &str = "rule r{condition:";
    let source = format!("{BEFORE}{text}\n}}");
    let tokens: Vec<_> = tokens::Tokens::new(source.as_bytes()).collect();
    let item = dialect::Item::new(&tokens);
    let compiled = item.parse().and_then(|components| match components.as_slice() {
        [boreal_parser::file::YaraFileComponent::Rule(rule)] => {
            Compiler::new(&Namespace::with_every_module(), &[], patterns)
                .lone_condition(&rule.condition, names)
        }
        _ => Err(Fault::error("a condition cannot hold `}`", 0..usize::MAX)),
    });
    compiled.map(|expr| lower::lower(&expr, patterns)).map_err(|fault| {
        let within = |at: usize| item.positions.in_source(at).saturating_sub(BEFORE.len()).min(text.len());
        let (start, end) = (within(fault.span.start), within(fault.span.end));
        let span = text.floor_char_boundary(start)..text.ceil_char_boundary(end.max(start));
        ConditionError { cause: fault.cause, span }
    })
}

fn info(rule: &Rule) -> Info {
    let mut info = Info::new(&rule.name, Origin::Yara);
    info.tags = rule.tags.iter().map(|tag| tag.tag.clone()).collect();
    for meta in &rule.metadatas {
        let value = match &meta.value {
            MetadataValue::Bytes(bytes) => MetaValue::Text(decode::text(bytes).into_owned()),
            MetadataValue::Integer(number) => MetaValue::Integer(*number),
            MetadataValue::Boolean(truth) => MetaValue::Boolean(*truth),
        };
        match (meta.name.as_str(), &value) {
            ("description", MetaValue::Text(text)) => {
                _ = info.description.get_or_insert_with(|| text.clone())
            }
            ("severity", MetaValue::Text(text)) => info.severity = severity(text).unwrap_or(info.severity),
            _ => {}
        }
        info.metadata.push((meta.name.clone(), value));
    }
    info
}

fn severity(word: &str) -> Option<Severity> {
    match word.to_ascii_lowercase().as_str() {
        "low" => Some(Severity::Low),
        "medium" => Some(Severity::Medium),
        "high" => Some(Severity::High),
        "critical" => Some(Severity::Critical),
        _ => None,
    }
}
