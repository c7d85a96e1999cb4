//! Reads a clamd.conf, and remembers which of its options have been asked for.

use std::cell::Cell;

use anyhow::{anyhow, bail, ensure};

use crate::cli::clamav_values::{parse_size, parse_switch};
use crate::signature::{decode, escape_message};

pub struct ClamdConf {
    settings: Vec<Setting>,
}

/// One line.
pub struct Setting {
    pub name: String,
    pub value: String,
    /// The file and line.
    place: String,
    is_taken: Cell<bool>,
}

impl Setting {
    /// The line as a remark quotes it.
    pub fn quoted(&self) -> String {
        escape_message(format!("{}: {} {}", self.place, self.name, self.value).trim_end())
    }

    pub fn parse<T>(&self, wanted: &str, parse: impl Fn(&str) -> Option<T>) -> anyhow::Result<T> {
        parse(&self.value).ok_or_else(|| anyhow!("{}: the value must be {wanted}", self.quoted()))
    }
}

impl ClamdConf {
    pub fn parse(file: &str, bytes: &[u8]) -> anyhow::Result<Self> {
        let (text, is_guessed) = (decode::lines(bytes), decode::is_guessed(bytes));
        let mut settings = Vec::new();
        for (index, line) in text.lines().enumerate() {
            let line = line.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
            if line.is_empty() || line.starts_with('#') {
                continue;
            }
            let place = format!("{file}:{}", index + 1);
            let (name, value) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
            let value = value.trim_start();
            if !name.chars().all(|c| c.is_ascii_alphanumeric()) || value.starts_with("= ") {
                bail!("{place}: this is not a line of a clamd.conf, such as `LocalSocket /run/clamd.sock`");
            }
            ensure!(
                !is_guessed || value.is_ascii(),
                "{place}: this value is not UTF-8; save the file as UTF-8"
            );
            ensure!(!value.is_empty() || name == "Example", "{place}: {name} has no value; give it one");
            let value = value.strip_prefix('"').and_then(|inner| inner.strip_suffix('"')).unwrap_or(value);
            settings.push(Setting {
                name: name.into(),
                value: value.into(),
                place,
                is_taken: Cell::new(false),
            });
        }
        ensure!(!settings.is_empty(), "{file} sets no options; name the file that clamd reads");
        Ok(Self { settings })
    }

    /// Every line that sets this option.
    pub fn all(&self, name: &str) -> Vec<&Setting> {
        let found: Vec<_> =
            self.settings.iter().filter(|setting| setting.name.eq_ignore_ascii_case(name)).collect();
        found.iter().for_each(|setting| setting.is_taken.set(true));
        found
    }

    pub fn last(&self, name: &str) -> Option<&Setting> {
        self.all(name).pop()
    }

    pub fn switch(&self, name: &str) -> anyhow::Result<Option<bool>> {
        self.last(name).map(|setting| setting.parse("yes or no", parse_switch)).transpose()
    }

    /// Whether any of these options, which are off by default, is on.
    pub fn is_on(&self, names: &[&str]) -> anyhow::Result<bool> {
        let switches = names.iter().map(|name| self.switch(name)).collect::<anyhow::Result<Vec<_>>>()?;
        Ok(switches.contains(&Some(true)))
    }

    pub fn number(&self, name: &str) -> anyhow::Result<Option<u64>> {
        let parse = |text: &str| text.parse::<u32>().ok().map(u64::from);
        self.last(name).map(|setting| setting.parse("a whole number", parse)).transpose()
    }

    pub fn size(&self, name: &str) -> anyhow::Result<Option<u64>> {
        self.last(name).map(|setting| setting.parse("a size such as 25M", parse_size)).transpose()
    }

    /// The lines that nothing has asked for.
    pub fn untaken(&self) -> impl Iterator<Item = &Setting> {
        self.settings.iter().filter(|setting| !setting.is_taken.get())
    }
}
