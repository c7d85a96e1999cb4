//! Typed access to TOML values. What is wrong is reported and comes back as `None`.

use std::cell::{Cell, RefCell};

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::source::{Source, Span};
use crate::signature::{Level, Problem};

/// How alike a typo and a known word must be for the word to be suggested.
const MIN_SIMILARITY: f64 = 0.75;

pub(super) type Value<'a> = Spanned<DeValue<'a>>;

/// Something wrong in a string that has a syntax of its own, such as hex.
#[derive(Debug)]
pub(super) struct Fault {
    /// Where, in that string.
    pub span: Span,
    pub cause: String,
    pub remedy: &'static str,
}

impl Fault {
    pub fn new(span: Span, cause: impl Into<String>, remedy: &'static str) -> Self {
        Self { span, cause: cause.into(), remedy }
    }
}

/// Collects the problems of one file.
pub(super) struct Reader<'a> {
    pub source: &'a Source,
    problems: RefCell<Vec<(usize, Problem)>>,
    errors: Cell<usize>,
}

impl<'a> Reader<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self { source, problems: RefCell::default(), errors: Cell::new(0) }
    }

    pub fn into_problems(self) -> Vec<Problem> {
        let mut problems = self.problems.into_inner();
        problems.sort_by_key(|(offset, _)| *offset);
        problems.into_iter().map(|(_, problem)| problem).collect()
    }

    /// What `read` gives, unless it reports an error: nothing is loaded with part of it dropped.
    pub fn if_faultless<T>(&self, read: impl FnOnce() -> Option<T>) -> Option<T> {
        let before = self.errors.get();
        read().filter(|_| self.errors.get() == before)
    }

    pub fn error(&self, span: Span, cause: impl Into<String>, remedy: impl Into<String>) {
        self.errors.set(self.errors.get() + 1);
        let problem = self.source.problem(Level::Error, &span, cause).with_remedy(remedy);
        self.problems.borrow_mut().push((span.start, problem));
    }

    pub fn warning(&self, span: Span, cause: impl Into<String>, remedy: &str) {
        let problem = self.source.problem(Level::Warning, &span, cause).with_remedy(remedy);
        self.problems.borrow_mut().push((span.start, problem));
    }

    /// Reports an error, as the result of a function that has nothing to give.
    pub fn fail<T>(&self, span: Span, cause: impl Into<String>, remedy: impl Into<String>) -> Option<T> {
        self.error(span, cause, remedy);
        None
    }

    pub fn wrong_type<T>(&self, value: &Value<'_>, expected: &str, remedy: &str) -> Option<T> {
        let found = value.get_ref().type_str();
        let article = if found.starts_with(['a', 'i']) { "an" } else { "a" };
        self.fail(value.span(), format!("expected {expected}, found {article} {found}"), remedy)
    }

    pub fn string<'v>(&self, value: &'v Value<'_>) -> Option<&'v str> {
        value.get_ref().as_str().or_else(|| self.wrong_type(value, "a string", "give one value, in quotes"))
    }

    /// A string whose exact bytes matter, so that a guessed code page will not do.
    pub fn exact_string<'v>(&self, value: &'v Value<'_>) -> Option<&'v str> {
        if self.source.is_guessed && !self.source.text().get(value.span()).is_some_and(str::is_ascii) {
            let cause = "the file is not UTF-8, so the characters in this string are uncertain";
            return self.fail(value.span(), cause, "save the file as UTF-8, or give the bytes with `hex`");
        }
        self.string(value)
    }

    /// Reads a string that has a syntax of its own.
    pub fn parsed<T>(&self, value: &Value<'_>, parse: impl FnOnce(&str) -> Result<T, Fault>) -> Option<T> {
        let text = self.exact_string(value)?;
        parse(text).map(Some).unwrap_or_else(|fault| {
            self.fail(self.source.within_string(value.span(), text, fault.span), fault.cause, fault.remedy)
        })
    }

    pub fn number(&self, value: &Value<'_>) -> Option<u64> {
        let Some(integer) = value.get_ref().as_integer() else {
            return self.wrong_type(value, "a whole number", "write it in digits, without quotes");
        };
        u64::from_str_radix(integer.as_str(), integer.radix()).ok().or_else(|| {
            self.fail(value.span(), "this number is out of range", "give a number from 0 to 2^64 - 1")
        })
    }

    /// Looks a word up among `choices`, in either case.
    pub fn choice<T: Copy>(&self, value: &Value<'_>, what: &str, choices: &[(&str, T)]) -> Option<T> {
        let word = self.string(value)?;
        let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(word.trim()));
        found.map(|&(_, choice)| choice).or_else(|| {
            let names: Vec<_> = choices.iter().map(|&(name, _)| name).collect();
            self.fail(value.span(), format!("unknown {what} `{word}`"), suggest(word, &names))
        })
    }

    pub fn table(&'a self, value: &'a Value<'a>) -> Option<Fields<'a>> {
        match value.get_ref().as_table() {
            Some(table) => Some(Fields::new(self, table, value.span())),
            None => self.wrong_type(value, "a table", "write it as `{ key = value, ... }`"),
        }
    }
}

/// The items of an array, or any other value alone.
pub(super) fn one_or_many<'v, 'a>(value: &'v Value<'a>) -> &'v [Value<'a>] {
    value.get_ref().as_array().map_or(std::slice::from_ref(value), |array| array)
}

fn suggest(word: &str, known: &[&str]) -> String {
    let scored = known.iter().map(|name| (strsim::jaro_winkler(&word.to_lowercase(), name), name));
    match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((similarity, name)) if similarity >= MIN_SIMILARITY => format!("did you mean `{name}`?"),
        _ => format!("use one of: {}", known.join(", ")),
    }
}

/// One table.
pub(super) struct Fields<'a> {
    pub reader: &'a Reader<'a>,
    table: &'a DeTable<'a>,
    /// Its header, or its braces.
    pub span: Span,
}

impl<'a> Fields<'a> {
    pub fn new(reader: &'a Reader<'a>, table: &'a DeTable<'a>, span: Span) -> Self {
        Self { reader, table, span }
    }

    pub fn get(&self, key: &str) -> Option<&'a Value<'a>> {
        self.table.get(key)
    }

    /// Each key, its span and its value, in the order written.
    pub fn entries(&self) -> Vec<(&'a str, Span, &'a Value<'a>)> {
        let entries = self.table.iter().map(|(key, value)| (key.get_ref().as_ref(), key.span(), value));
        let mut entries: Vec<_> = entries.collect();
        entries.sort_by_key(|(_, span, _)| span.start);
        entries
    }

    /// Reports every key that is not `known`, and says whether all were.
    pub fn allow_only(&self, known: &[&str], context: &str) -> bool {
        let unknown: Vec<_> = self.entries().into_iter().filter(|(key, ..)| !known.contains(key)).collect();
        for (key, span, _) in &unknown {
            self.reader.error(span.clone(), format!("unknown key `{key}` {context}"), suggest(key, known));
        }
        unknown.is_empty()
    }

    /// Reports each of `keys` that is present, as making no sense in this `context`.
    pub fn refuse(&self, keys: &[&str], context: &str, remedy: &str) {
        for (key, span, _) in self.entries().into_iter().filter(|(key, ..)| keys.contains(key)) {
            self.reader.error(span, format!("`{key}` does not apply {context}"), remedy);
        }
    }

    /// The first of `keys` that is present. Any further one is an error.
    pub fn at_most_one_of(&self, keys: &[&str], remedy: &str) -> Option<(&'a str, &'a Value<'a>)> {
        let mut present = self.entries().into_iter().filter(|(key, ..)| keys.contains(key));
        let (first, _, value) = present.next()?;
        for (key, span, _) in present {
            self.reader.error(span, format!("`{key}` cannot be given together with `{first}`"), remedy);
        }
        Some((first, value))
    }

    pub fn flag(&self, key: &str) -> Option<bool> {
        let value = self.get(key)?;
        let remedy = "write `true` or `false`, without quotes";
        value.get_ref().as_bool().or_else(|| self.reader.wrong_type(value, "true or false", remedy))
    }

    /// The tables of `[[key]]`.
    pub fn tables(&self, key: &str) -> Vec<&'a Value<'a>> {
        let Some(value) = self.get(key) else { return Vec::new() };
        let remedy = format!("start each one with `[[{key}]]`, in double brackets");
        let array = value.get_ref().as_array();
        let array = array.or_else(|| self.reader.wrong_type(value, "a list of tables", &remedy));
        array.map(|array| array.iter().collect()).unwrap_or_default()
    }
}
