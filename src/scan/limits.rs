//! The bounds on unpacking, and how they are written.

use std::fmt;
use std::time::Duration;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize};

/// The bounds on unpacking one object. Passing one makes the verdict `incomplete`.
///
/// None limits the size of the object itself. When deserialised, a size is a number of bytes or
/// text such as `"100MB"`, and a time is a number of seconds or text such as `"5m"`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Limits {
    /// How many containers may be open inside one another. A `.tar.gz` is two.
    pub max_depth: usize,
    /// How many members are scanned, at all depths together.
    pub max_members: u64,
    /// How many bytes may be decompressed for each byte of the object used so far, which counts
    /// as at least 128 KB.
    pub max_ratio: u64,
    /// How many bytes all members may add up to.
    #[serde(deserialize_with = "size")]
    pub max_expanded: u64,
    /// How much of one stream or member is kept for reading again.
    #[serde(deserialize_with = "size")]
    pub max_spool: u64,
    /// How much memory the dictionaries of all open decoders may take.
    #[serde(deserialize_with = "size")]
    pub max_decoder_memory: u64,
    /// How long unpacking may take.
    #[serde(deserialize_with = "duration")]
    pub max_time: Duration,
    /// The blocks that may be hashed to derive keys from passwords.
    pub max_key_rounds: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_depth: 32,
            max_members: 5_000_000,
            // Deflate stops at 1,032, so one layer of gzip or zip never reaches this.
            max_ratio: 2000,
            max_expanded: 256 << 30,
            max_spool: 4 << 30,
            max_decoder_memory: 160 << 20,
            max_time: Duration::from_secs(30 * 60),
            max_key_rounds: 30_000_000,
        }
    }
}

/// One of the [`Limits`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Limit {
    /// [`Limits::max_depth`].
    Depth,
    /// [`Limits::max_members`].
    Members,
    /// [`Limits::max_ratio`].
    Ratio,
    /// [`Limits::max_expanded`].
    Expanded,
    /// [`Limits::max_spool`].
    Spool,
    /// [`Limits::max_decoder_memory`].
    DecoderMemory,
    /// [`Limits::max_time`].
    Time,
    /// The memory that the command line and the daemon allow one scan. The library has no such limit.
    Memory,
    /// [`Limits::max_key_rounds`].
    KeyRounds,
    /// The files of an image hold more than the image does, or its tables are read too many times over.
    Overlap,
    /// A directory or a chain of clusters in an image leads back to itself.
    Cycle,
}

impl Limit {
    /// The name of its setting.
    pub fn key(self) -> &'static str {
        self.key_and_subject().0
    }

    fn key_and_subject(self) -> (&'static str, &'static str) {
        match self {
            Self::Depth => ("max_depth", "nesting depth"),
            Self::Members => ("max_members", "member count"),
            Self::Ratio => ("max_ratio", "expansion ratio"),
            Self::Expanded => ("max_expanded", "expanded bytes"),
            Self::Spool => ("max_spool", "spool size"),
            Self::DecoderMemory => ("max_decoder_memory", "decoder memory"),
            Self::Time => ("max_time", "unpacking time"),
            Self::Memory => ("max_scan_memory", "scan memory"),
            Self::KeyRounds => ("max_key_rounds", "key derivation"),
            Self::Overlap => ("overlapping_extents", "overlap"),
            Self::Cycle => ("directory_cycle", "cycle"),
        }
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (key, subject) = self.key_and_subject();
        write!(f, "{subject} limit reached ({key})")
    }
}

/// Splits `1.5 GB` into 1.5 and `gb`.
fn number_and_unit(text: &str) -> Option<(f64, String)> {
    let text = text.trim();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let number: f64 = number.trim().replace('_', "").parse().ok()?;
    (number >= 0.0).then(|| (number, unit.to_ascii_lowercase()))
}

/// Reads a size such as `4096`, `64K` or `1.5GB`. Units are powers of 1,024.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let size = number_and_unit(text).and_then(|(number, unit)| {
        let shift = match unit.as_str() {
            "" | "b" => 0,
            "k" | "kb" | "kib" => 10,
            "m" | "mb" | "mib" => 20,
            "g" | "gb" | "gib" => 30,
            "t" | "tb" | "tib" => 40,
            _ => return None,
        };
        Some((number * (1u64 << shift) as f64) as u64)
    });
    size.ok_or_else(|| format!("{text:?} is not a size: write a number of bytes, or add KB, MB, GB or TB"))
}

/// Reads a time such as `30`, `250ms`, `90s`, `5m`, `2h` or `1d`. A bare number is seconds.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let duration = number_and_unit(text).and_then(|(number, unit)| {
        let seconds = match unit.as_str() {
            "ms" => 0.001,
            "" | "s" => 1.0,
            "m" | "min" => 60.0,
            "h" => 3600.0,
            "d" => 86400.0,
            _ => return None,
        };
        Duration::try_from_secs_f64(number * seconds).ok()
    });
    duration
        .ok_or_else(|| format!("{text:?} is not a time: write a number of seconds, or add ms, s, m, h or d"))
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a whole number that is not negative, or text with a unit")]
enum Quantity {
    Bare(u64),
    WithUnit(String),
}

fn size<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    if !deserializer.is_human_readable() {
        return u64::deserialize(deserializer);
    }
    match Quantity::deserialize(deserializer)? {
        Quantity::Bare(bytes) => Ok(bytes),
        Quantity::WithUnit(text) => parse_size(&text).map_err(D::Error::custom),
    }
}

fn duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    if !deserializer.is_human_readable() {
        return Duration::deserialize(deserializer);
    }
    match Quantity::deserialize(deserializer)? {
        Quantity::Bare(seconds) => Ok(Duration::from_secs(seconds)),
        Quantity::WithUnit(text) => parse_duration(&text).map_err(D::Error::custom),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_and_times_take_units() {
        assert_eq!(parse_size("4_096"), Ok(4096));
        assert_eq!(parse_size(" 1.5 GiB "), Ok(3 << 29));
        assert_eq!(parse_size("64k"), Ok(65536));
        assert_eq!(parse_duration("250ms"), Ok(Duration::from_millis(250)));
        assert_eq!(parse_duration("5m"), Ok(Duration::from_secs(300)));
        for wrong in ["", "MB", "-1", "1e9", "nan", "3 parsecs"] {
            assert!(parse_size(wrong).is_err() && parse_duration(wrong).is_err(), "{wrong}");
        }
    }

    #[test]
    fn settings_override_only_what_they_name() {
        let limits: Limits = toml::from_str("max_spool = '100MB'\nmax_time = 7").unwrap();
        let expected = Limits { max_spool: 100 << 20, max_time: Duration::from_secs(7), ..Limits::default() };
        assert_eq!(limits, expected);
        assert!(toml::from_str::<Limits>("max_spol = 1").is_err());
    }
}
