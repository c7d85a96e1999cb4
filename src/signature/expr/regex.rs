//! Regular expressions that run on one string at a time.

use std::sync::OnceLock;

use regex_automata::meta;
use regex_automata::util::syntax;
use serde::{Deserialize, Serialize};

/// A regex over bytes that is stored as text and compiled at its first use.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Regex {
    text: String,
    #[serde(skip)]
    compiled: OnceLock<Option<meta::Regex>>,
    #[serde(skip)]
    longest: OnceLock<Option<u64>>,
}

impl Regex {
    /// Takes a regex in the syntax of `regex-automata`, without Unicode.
    pub fn new(text: String) -> Self {
        Self { text, compiled: OnceLock::new(), longest: OnceLock::new() }
    }

    /// The length of its longest match, if there is one.
    pub fn longest(&self) -> Option<u64> {
        let measure = || syntax::parse_with(&self.text, &over_bytes()).ok()?.properties().maximum_len();
        *self.longest.get_or_init(|| measure().map(|length| length as u64))
    }

    /// The matcher; none if it would be too large.
    pub fn compiled(&self) -> Option<&meta::Regex> {
        let build = || {
            meta::Regex::builder()
                .syntax(over_bytes())
                .configure(meta::Config::new().utf8_empty(false).dfa(false))
                .build(&self.text)
                .ok()
        };
        self.compiled.get_or_init(build).as_ref()
    }
}

fn over_bytes() -> syntax::Config {
    syntax::Config::new().unicode(false).utf8(false)
}

impl PartialEq for Regex {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}
