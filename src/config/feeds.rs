//! The `[[feed]]` tables. Each message reads "cause; remedy".

use std::fmt;
use std::path::PathBuf;

use serde::de::value::MapAccessDeserializer;
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::values;
use crate::load::{Feed, FeedLocation};

const DEFAULT_MAX_SIZE: u64 = 1 << 30;
const MAX_NAME_BYTES: usize = 100;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    name: Option<String>,
    url: Option<String>,
    #[serde(default, deserialize_with = "values::path")]
    path: Option<PathBuf>,
    file_name: Option<String>,
    sha256: Option<String>,
    #[serde(default = "default_max_size", deserialize_with = "values::size_or_unlimited")]
    max_size: u64,
    #[serde(default, deserialize_with = "values::globs")]
    include: Vec<String>,
    #[serde(default, deserialize_with = "values::globs")]
    exclude: Vec<String>,
}

fn default_max_size() -> u64 {
    DEFAULT_MAX_SIZE
}

/// Checked while it is read, so that an error has the line of its own table.
struct Checked(Feed);

impl<'de> Deserialize<'de> for Checked {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_map(FeedVisitor)
    }
}

struct FeedVisitor;

impl<'de> Visitor<'de> for FeedVisitor {
    type Value = Checked;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a [[feed]] table")
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Checked, A::Error> {
        Table::deserialize(MapAccessDeserializer::new(table))?.try_into().map_err(A::Error::custom)
    }
}

impl TryFrom<Table> for Checked {
    type Error = String;

    fn try_from(table: Table) -> Result<Self, String> {
        let location = match (table.url, table.path) {
            (Some(url), None) => locate(url.trim())?,
            (None, Some(path)) => FeedLocation::Path(path),
            _ => return Err("a feed has one `url` or one `path`; give exactly one of them".into()),
        };
        let file_name = table.file_name.unwrap_or_else(|| last_segment(&location));
        let name = table.name.unwrap_or_else(|| file_name.clone());
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "._-+".contains(c);
        if !name.starts_with(char::is_alphanumeric)
            || !name.chars().all(is_plain)
            || name.len() > MAX_NAME_BYTES
        {
            return Err(format!(
                "`{name}` cannot name a feed; set `name` to a few letters, digits and dashes"
            ));
        }
        if file_name.contains(['/', '\0']) || file_name.starts_with('.') {
            return Err(format!(
                "`{file_name}` cannot name a file; set `file_name` to one such as \"rules.yar\""
            ));
        }
        let digest = |text: String| {
            hex::decode_to_array(text.trim())
                .map_err(|_| "`sha256` is not 64 hex digits; copy them from what sha256sum prints".to_owned())
        };
        Ok(Self(Feed {
            file_name: if file_name.is_empty() { name.clone() } else { file_name },
            name,
            location,
            sha256: table.sha256.map(digest).transpose()?,
            max_size: table.max_size,
            include: table.include,
            exclude: table.exclude,
        }))
    }
}

fn locate(url: &str) -> Result<FeedLocation, String> {
    match url.split_once("://") {
        None if !url.is_empty() => Ok(FeedLocation::Path(url.into())),
        Some(("file", path)) => Ok(FeedLocation::Path(path.into())),
        Some(("https" | "http", rest)) if !rest.is_empty() => Ok(FeedLocation::Url(url.to_owned())),
        _ => Err("this `url` cannot be fetched; start it with https://, or give a `path`".into()),
    }
}

fn last_segment(location: &FeedLocation) -> String {
    match location {
        FeedLocation::Path(path) => path.file_name().unwrap_or_default().to_string_lossy().into_owned(),
        FeedLocation::Url(url) => {
            let without_query = url.split(['?', '#']).next().unwrap_or_default();
            without_query.split('/').skip(3).last().unwrap_or_default().to_owned()
        }
    }
}

pub fn feeds<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Feed>, D::Error> {
    let feeds: Vec<_> = Vec::<Checked>::deserialize(input)?.into_iter().map(|checked| checked.0).collect();
    for (index, feed) in feeds.iter().enumerate() {
        if feeds[..index].iter().any(|earlier| earlier.name == feed.name) {
            let message = format!("two feeds are named `{}`; give each a `name` of its own", feed.name);
            return Err(D::Error::custom(message));
        }
    }
    Ok(feeds)
}
