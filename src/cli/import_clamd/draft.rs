//! The config that is being written, and the remarks that go with it.

use std::collections::BTreeMap;

use toml::Value;

use super::conf::Setting;
use crate::signature::escape_message;

const COMMENT_WIDTH: usize = 100;

#[derive(Default)]
pub struct Draft {
    /// The lines of each table. The top level has the empty name, and so comes first.
    tables: BTreeMap<&'static str, String>,
    less_safe: Vec<String>,
    not_imported: Vec<String>,
}

impl Draft {
    /// `key` is dotted if it belongs to a table.
    pub fn set(&mut self, key: &'static str, value: impl Into<Value>) {
        let (table, name) = key.rsplit_once('.').unwrap_or(("", key));
        *self.tables.entry(table).or_default() += &format!("{name} = {}\n", value.into());
    }

    /// Sets a list, unless it is empty.
    pub fn set_list(&mut self, key: &'static str, values: Vec<String>) {
        if !values.is_empty() {
            self.set(key, values);
        }
    }

    /// Says that the key which is set next is less safe than its default.
    pub fn warn(&mut self, key: &'static str, why: &str) {
        let table = key.rsplit_once('.').map_or("", |(table, _)| table);
        *self.tables.entry(table).or_default() += &comment(&format!("Less safe than the default: {why}."));
        self.less_safe.push(format!("{}: {why}", key.trim_end_matches('.')));
    }

    pub fn leave_out(&mut self, setting: &Setting, why: &str) {
        self.not_imported.push(format!("{}: {}", setting.quoted(), escape_message(why)));
    }

    pub fn remarks(&self) -> impl Iterator<Item = String> {
        let less_safe =
            self.less_safe.iter().map(|remark| format!("warning: less safe than the default: {remark}"));
        less_safe.chain(self.not_imported.iter().map(|remark| format!("note: not imported: {remark}")))
    }

    pub fn text(&self) -> String {
        let mut text =
            comment("Written by `sigsieve import-clamd`. Test it with `sigsieve daemon --check-config`.");
        for (name, lines) in &self.tables {
            text += &if name.is_empty() { format!("\n{lines}") } else { format!("\n[{name}]\n{lines}") };
        }
        if !self.not_imported.is_empty() {
            text += "\n# Not imported:\n";
            text.extend(self.not_imported.iter().map(|remark| format!("#   {remark}\n")));
        }
        text
    }
}

fn comment(text: &str) -> String {
    let mut lines = vec!["#".to_owned()];
    for word in text.split(' ') {
        match lines.last_mut().filter(|line| line.len() + word.len() < COMMENT_WIDTH) {
            Some(line) => *line += &format!(" {word}"),
            None => lines.push(format!("# {word}")),
        }
    }
    lines.join("\n") + "\n"
}
