//! The `[clamd]` table: what the socket's clients may ask, and what they are told.

use std::fmt;

use serde::de::value::{MapAccessDeserializer, StrDeserializer};
use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::path_regex::PathRegex;
use super::values;
use crate::scan::{Excludes, WalkOptions};

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Clamd {
    #[serde(deserialize_with = "values::mode")]
    pub socket_mode: u32,
    #[serde(deserialize_with = "values::name")]
    pub socket_group: Option<String>,
    #[serde(deserialize_with = "one_or_table")]
    pub incomplete: IncompleteReplies,
    #[serde(deserialize_with = "values::size_or_unlimited")]
    pub alert_larger_than: u64,
    #[serde(deserialize_with = "values::globs")]
    pub exclude: Vec<String>,
    #[serde(deserialize_with = "values::regexes")]
    pub exclude_regex: Vec<PathRegex>,
    pub follow_links: bool,
    pub same_filesystem: bool,
    pub allow_shutdown: bool,
    pub allow_paths_over_tcp: bool,
}

impl Default for Clamd {
    fn default() -> Self {
        Self {
            socket_mode: 0o660,
            socket_group: None,
            incomplete: IncompleteReplies::default(),
            alert_larger_than: u64::MAX,
            exclude: Vec::new(),
            exclude_regex: Vec::new(),
            follow_links: false,
            same_filesystem: false,
            allow_shutdown: false,
            allow_paths_over_tcp: false,
        }
    }
}

impl Clamd {
    /// What a scan of a path that a client names takes in.
    pub fn walk_options(&self) -> WalkOptions {
        // The globs were checked as they were read.
        let globs = Excludes::new(&self.exclude).unwrap_or_default();
        WalkOptions {
            excludes: globs.with_regexes(self.exclude_regex.iter().map(PathRegex::compiled).collect()),
            follow_links: self.follow_links,
            same_filesystem: self.same_filesystem,
        }
    }
}

/// What a clamd client is told when part of its object was not examined, from mildest to strictest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum IncompleteReply {
    /// `OK`, as clamd says by default.
    Ok,
    /// The reasons, and `ERROR`.
    #[default]
    Error,
    /// A `Heuristics.` name, and `FOUND`.
    Found,
}

/// The reply for each kind of reason.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct IncompleteReplies {
    pub encrypted: IncompleteReply,
    /// In place of `encrypted`, for the two kinds that ClamAV can alert on.
    pub encrypted_archive: Option<IncompleteReply>,
    pub encrypted_document: Option<IncompleteReply>,
    pub unsupported: IncompleteReply,
    pub damaged: IncompleteReply,
    pub limit: IncompleteReply,
    pub undecided: IncompleteReply,
}

impl IncompleteReplies {
    pub fn all(reply: IncompleteReply) -> Self {
        Self {
            encrypted: reply,
            encrypted_document: None,
            encrypted_archive: None,
            unsupported: reply,
            damaged: reply,
            limit: reply,
            undecided: reply,
        }
    }

    /// ClamAV's replies, given its alerts for encrypted archives, encrypted documents and limits.
    pub fn of_clamav(archives: bool, documents: bool, limits: bool) -> Self {
        Self {
            encrypted_archive: archives.then_some(IncompleteReply::Found),
            encrypted_document: documents.then_some(IncompleteReply::Found),
            limit: if limits { IncompleteReply::Found } else { IncompleteReply::Ok },
            ..Self::all(IncompleteReply::Ok)
        }
    }
}

/// An untagged enum would do the same, but its errors would not name the wrong key or value.
fn one_or_table<'de, D: Deserializer<'de>>(input: D) -> Result<IncompleteReplies, D::Error> {
    struct OneOrTable;

    impl<'de> Visitor<'de> for OneOrTable {
        type Value = IncompleteReplies;

        fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
            out.write_str("\"ok\", \"error\", \"found\" or a table of those by reason")
        }

        fn visit_str<E: de::Error>(self, word: &str) -> Result<Self::Value, E> {
            IncompleteReply::deserialize(StrDeserializer::new(word)).map(IncompleteReplies::all)
        }

        fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Self::Value, A::Error> {
            IncompleteReplies::deserialize(MapAccessDeserializer::new(table))
        }
    }

    input.deserialize_any(OneOrTable)
}
