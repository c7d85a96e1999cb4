//! `[[signature]]` tables.

use super::fields::{Fault, Fields, Value};
use super::sample::{self, Sample};
use super::source::Span;
use super::{digest, info, pattern};
use crate::signature::{Condition, Entry, HashScope, HashSignature, Node, Pattern, Signature, yara};

const KEYS: &[&str] = &[
    "name",
    "description",
    "severity",
    "target",
    "tags",
    "meta",
    "text",
    "hex",
    "regex",
    "md5",
    "sha1",
    "sha256",
    "size",
    "patterns",
    "condition",
    "nocase",
    "wide",
    "ascii",
    "fullword",
    "offset",
    "match",
    "no_match",
];
const BODIES: &[&str] = &["text", "hex", "regex", "md5", "sha1", "sha256", "patterns"];
/// What a condition calls the pattern of a signature that has no `patterns` table.
const ONLY_PATTERN: &str = "pattern";

/// A signature, with what its file says beyond the model.
pub struct Written {
    /// The signature.
    pub entry: Entry,
    /// Where its name stands.
    pub name: Span,
    /// Where each pattern stands.
    pub patterns: Vec<Span>,
    /// Its `match` and `no_match` samples.
    pub samples: Vec<Sample>,
}

struct Named<'a> {
    name: &'a str,
    span: Span,
    /// `None` if it has an error.
    pattern: Option<Pattern>,
}

pub(super) fn read(table: &Fields<'_>) -> Option<Written> {
    let all_known = table.allow_only(KEYS, "in a signature");
    let (info, target, samples) = (info::info(table), info::target(table), sample::read_all(table));
    let name = table.get("name").map_or(table.span.clone(), Value::span);
    let remedy = "to look for several things, list them under `[signature.patterns]`";
    let named = match table.at_most_one_of(BODIES, remedy) {
        Some((key, value)) if digest::KEYS.contains(&key) => {
            table.refuse(pattern::MODIFIERS, "to a hash", "remove it");
            table.refuse(&["condition"], "to a hash", "use `size` and `target` to narrow a hash");
            let (digest, size) = digest::read(table, key, value)?;
            let entry = Entry::Hash(HashSignature { info, target, scope: HashScope::File, digest, size });
            return Some(Written { entry, name, patterns: vec![value.span()], samples });
        }
        Some(("patterns", value)) => {
            table.refuse(pattern::MODIFIERS, "to a table of patterns", "give it in each pattern's braces");
            named_patterns(table, value)?
        }
        Some((key, value)) => {
            vec![Named {
                name: ONLY_PATTERN,
                span: value.span(),
                pattern: pattern::modified(table, key, value),
            }]
        }
        None if table.get("condition").is_some() => {
            table.refuse(pattern::MODIFIERS, "without a pattern", "remove it");
            Vec::new()
        }
        // A misspelt key is the likely reason, and has been reported.
        None if !all_known => return None,
        None => {
            let remedy =
                "give one of `text`, `hex`, `regex`, `md5`, `sha1`, `sha256` or `[signature.patterns]`";
            return table.reader.fail(table.span.clone(), "this signature looks for nothing", remedy);
        }
    };
    table.refuse(&["size"], "without a hash", "write `filesize == N` in the `condition`");
    let (patterns, condition) = with_condition(table, &named)?;
    let entry = Entry::Signature(Signature { info, target, patterns, condition });
    Some(Written { entry, name, patterns: named.into_iter().map(|named| named.span).collect(), samples })
}

fn named_patterns<'a>(table: &Fields<'a>, value: &'a Value<'a>) -> Option<Vec<Named<'a>>> {
    let reader = table.reader;
    let mut named: Vec<Named<'a>> = Vec::new();
    for (name, span, value) in reader.table(value)?.entries() {
        if KEYS.contains(&name) && !value.get_ref().is_table() {
            let cause = format!("`{name}` stands below `[signature.patterns]`, so it is taken for a pattern");
            reader.error(span, cause, "move it above that line");
            continue;
        }
        if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') {
            let remedy = "use letters, digits and `_`; only the condition writes a `$` before it";
            reader.error(span, format!("`{name}` cannot be the name of a pattern"), remedy);
        }
        named.push(Named { name, span: value.span(), pattern: pattern::read(reader, value) });
    }
    if named.is_empty() {
        let remedy = "add one, such as `a = { text = \"marker\" }`";
        return reader.fail(value.span(), "the table of patterns is empty", remedy);
    }
    Some(named)
}

fn with_condition(table: &Fields<'_>, named: &[Named<'_>]) -> Option<(Vec<Pattern>, Condition)> {
    // A stand-in for each broken pattern lets the condition be checked too.
    let stand_in = || Pattern::from(Node::Literal(vec![0]));
    let mut patterns: Vec<_> =
        named.iter().map(|each| each.pattern.clone().unwrap_or_else(stand_in)).collect();
    let Some(value) = table.get("condition") else {
        return Some((patterns, Condition::all((0..named.len()).map(Condition::matched).collect())));
    };
    let names: Vec<_> = named.iter().map(|each| each.name).collect();
    let remedy = match names[..] {
        [ONLY_PATTERN] => "conditions use YARA's syntax, and call a signature's only pattern `$pattern`",
        _ => "conditions use YARA's syntax, as in `$a and ($b or #c > 2) and filesize < 2MB`",
    };
    let condition = table.reader.parsed(value, |text| {
        yara::condition(text, &names, &mut patterns)
            .map_err(|error| Fault::new(error.span, error.cause, remedy))
    })?;
    let used = used_patterns(&patterns, &condition);
    for (index, each) in named.iter().enumerate() {
        if !used.iter().any(|&other| same_bytes(&patterns[index], other)) {
            let cause = format!("the condition never uses `${}`", each.name);
            table.reader.warning(each.span.clone(), cause, "use the pattern or remove it");
        }
    }
    Some((patterns, condition))
}

fn used_patterns<'p>(patterns: &'p [Pattern], condition: &Condition) -> Vec<&'p Pattern> {
    let mut used = Vec::new();
    condition.for_each_leaf(&mut |leaf| match leaf {
        Condition::Count { patterns, .. } => used.extend(patterns),
        Condition::Expr(expr) => used.extend(expr.demands().patterns.iter().map(|(index, _)| index)),
        _ => {}
    });
    used.into_iter().filter_map(|index: usize| patterns.get(index)).collect()
}

/// `$a at 0` uses an anchored copy of `$a`, not `$a` itself.
fn same_bytes(one: &Pattern, other: &Pattern) -> bool {
    matches!((one, other), (Pattern::Bytes(one), Pattern::Bytes(other)) if one.node == other.node)
}
