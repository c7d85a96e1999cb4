//! What a signature says about itself, and which objects it applies to.

use toml::de::DeValue;

use super::fields::{Fields, Reader, Value, one_or_many};
use crate::object::{Kind, KindSet};
use crate::signature::{Info, MetaValue, Origin, Severity, Target};

const MAX_NAME_BYTES: usize = 255;

const SEVERITIES: &[(&str, Severity)] = &[
    ("low", Severity::Low),
    ("medium", Severity::Medium),
    ("high", Severity::High),
    ("critical", Severity::Critical),
];

const OOXML: KindSet = KindSet::of(&[Kind::OoxmlWord, Kind::OoxmlExcel, Kind::OoxmlPowerPoint]);

const TARGETS: &[(&str, KindSet)] = &[
    ("any", KindSet::ALL),
    ("pe", KindSet::of(&[Kind::Pe])),
    ("elf", KindSet::of(&[Kind::Elf])),
    ("macho", KindSet::of(&[Kind::MachO])),
    ("executable", KindSet::of(&[Kind::Pe, Kind::Elf, Kind::MachO])),
    ("java", KindSet::of(&[Kind::Java])),
    ("flash", KindSet::of(&[Kind::Flash, Kind::PackedFlash])),
    (
        "text",
        KindSet::of(&[
            Kind::Text,
            Kind::Html,
            Kind::Markup,
            Kind::Mail,
            Kind::MailText,
            Kind::Uuencoded,
            Kind::Vba,
        ]),
    ),
    ("html", KindSet::of(&[Kind::Html, Kind::MailText])),
    ("vba", KindSet::of(&[Kind::Vba])),
    ("mail", KindSet::of(&[Kind::Mail])),
    ("pdf", KindSet::of(&[Kind::Pdf])),
    ("rtf", KindSet::of(&[Kind::Rtf])),
    ("ole2", KindSet::of(&[Kind::Ole2])),
    ("ooxml", OOXML),
    ("zip", OOXML.union(KindSet::of(&[Kind::Zip]))),
    ("graphics", KindSet::of(&[Kind::Graphics])),
];

pub(super) fn info(table: &Fields<'_>) -> Info {
    let reader = table.reader;
    let text = |value| reader.string(value).map(str::to_owned);
    let severity = table.get("severity").and_then(|value| reader.choice(value, "severity", SEVERITIES));
    let metadata = table.get("meta").and_then(|meta| reader.table(meta)).map(|meta| meta.entries());
    Info {
        description: table.get("description").and_then(text),
        severity: severity.unwrap_or_default(),
        tags: table.get("tags").map(one_or_many).unwrap_or_default().iter().filter_map(text).collect(),
        metadata: (metadata.into_iter().flatten())
            .filter_map(|(key, _, value)| Some((key.to_owned(), meta_value(reader, value)?)))
            .collect(),
        ..Info::new(name(table).unwrap_or_default(), Origin::Native)
    }
}

fn name<'a>(table: &Fields<'a>) -> Option<&'a str> {
    let remedy = "give it one, such as `name = \"Php.Webshell.Example\"`";
    let Some(value) = table.get("name") else {
        return table.reader.fail(table.span.clone(), "this signature has no name", remedy);
    };
    let fail = |cause: &str, remedy| table.reader.fail(value.span(), cause, remedy);
    match table.reader.string(value)? {
        name if name.trim().is_empty() => fail("the name is empty", remedy),
        name if name.contains(char::is_control) => fail("the name has a control character", "remove it"),
        name if name.len() > MAX_NAME_BYTES => fail(
            &format!("the name is longer than {MAX_NAME_BYTES} bytes"),
            "move the detail to `description`",
        ),
        name => Some(name),
    }
}

fn meta_value(reader: &Reader<'_>, value: &Value<'_>) -> Option<MetaValue> {
    match value.get_ref() {
        DeValue::String(text) => Some(MetaValue::Text(text.to_string())),
        DeValue::Boolean(flag) => Some(MetaValue::Boolean(*flag)),
        DeValue::Datetime(date) => Some(MetaValue::Text(date.to_string())),
        DeValue::Integer(integer) => i64::from_str_radix(integer.as_str(), integer.radix())
            .map(MetaValue::Integer)
            .ok()
            .or_else(|| reader.fail(value.span(), "this number is out of range", "put it in quotes")),
        _ => reader.wrong_type(value, "a string, a whole number, a date, true or false", "put it in quotes"),
    }
}

pub(super) fn target(table: &Fields<'_>) -> Target {
    let Some(value) = table.get("target") else { return Target::ANY };
    let words = one_or_many(value);
    if words.is_empty() {
        table.reader.error(value.span(), "the list of targets is empty", "name one, or remove `target`");
    }
    let kinds = words.iter().filter_map(|word| table.reader.choice(word, "target", TARGETS));
    Target::raw(kinds.fold(KindSet::of(&[]), KindSet::union))
}
