//! `[[allow]]` tables.

use super::digest;
use super::fields::{Fields, Reader, Value, one_or_many};
use super::source::Span;
use crate::signature::Allow;

const KEYS: &[&str] = &["name", "md5", "sha1", "sha256", "size", "description", "reason"];

pub(super) fn read(table: &Fields<'_>) -> Option<Vec<(Allow, Span)>> {
    let reader = table.reader;
    let all_known = table.allow_only(KEYS, "in an allow table");
    for note in ["description", "reason"].iter().filter_map(|key| table.get(key)) {
        reader.string(note);
    }
    let remedy = "an allow table silences either a signature everywhere or everything in one file";
    match table.at_most_one_of(&["name", "md5", "sha1", "sha256"], remedy) {
        Some(("name", names)) => {
            table.refuse(&["size"], "to a name", "remove it");
            let allows = one_or_many(names).iter().map(|name| Some((by_name(reader, name)?, name.span())));
            Some(allows.flatten().collect())
        }
        Some((key, value)) => {
            let allows = one_or_many(value).iter().filter_map(|value| {
                let (digest, size) = digest::read(table, key, value)?;
                Some((Allow::File(digest, size), value.span()))
            });
            Some(allows.collect())
        }
        None if all_known => {
            let remedy = "give the `name` of a signature or the `sha256` of a file";
            reader.fail(table.span.clone(), "this allow table allows nothing", remedy)
        }
        None => None,
    }
}

fn by_name(reader: &Reader<'_>, value: &Value<'_>) -> Option<Allow> {
    let name = reader.string(value)?;
    // Names get copied from clamd's replies, where they have this ending.
    let name = name.strip_suffix(".UNOFFICIAL").unwrap_or(name);
    if name.is_empty() {
        return reader.fail(value.span(), "the name is empty", "give a signature's name, or a glob");
    }
    if !name.contains(['*', '?', '[']) {
        return Some(Allow::Name(name.to_owned()));
    }
    if name.chars().all(|character| character == '*') {
        reader.warning(value.span(), "this silences every signature", "narrow the glob");
    }
    // Braces are ordinary in names, such as `{HEX}php.shell`, so they are not alternatives here.
    let glob = name.replace('{', "[{]").replace('}', "[}]");
    match globset::Glob::new(&glob) {
        Ok(_) => Some(Allow::Glob(glob)),
        Err(error) => {
            let remedy = "use `*`, `?` and `[a-z]`; `[[]` stands for a bracket";
            reader.fail(value.span(), format!("not a valid glob: {}", error.kind()), remedy)
        }
    }
}
