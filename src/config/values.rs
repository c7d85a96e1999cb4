//! The values that TOML has no type for. Each message reads "cause; remedy".

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use toml::Value;

use super::path_regex::PathRegex;
use crate::scan::{Excludes, parse_size};

/// Longer than any setting needs, and short enough to add to any instant.
const MAX_DURATION: Duration = Duration::from_secs(3650 * 86_400);

fn convert<'de, D: Deserializer<'de>, T>(
    input: D,
    parse: impl FnOnce(Value) -> Result<T, String>,
) -> Result<T, D::Error> {
    parse(Value::deserialize(input)?).map_err(D::Error::custom)
}

/// A string as it is, and any other value as it was written.
fn text(value: Value) -> String {
    match value {
        Value::String(text) => text,
        other => other.to_string(),
    }
}

/// A list of strings. One string stands for a list of one.
fn strings(value: Value) -> Result<Vec<String>, String> {
    match value {
        Value::Array(items) => items.into_iter().map(string).collect(),
        single => Ok(vec![string(single)?]),
    }
}

fn string(value: Value) -> Result<String, String> {
    match value {
        Value::String(text) if text.is_empty() => Err("the value is empty; fill it in, or remove it".into()),
        Value::String(text) => Ok(text),
        other => Err(format!("expected a string, found {}; write one value in quotes", other.type_str())),
    }
}

pub fn path<'de, D: Deserializer<'de>>(input: D) -> Result<Option<PathBuf>, D::Error> {
    convert(input, |value| Ok(Some(string(value)?.into())))
}

pub fn paths<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<PathBuf>, D::Error> {
    convert(input, |value| Ok(strings(value)?.into_iter().map(PathBuf::from).collect()))
}

pub fn globs<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<String>, D::Error> {
    convert(input, |value| {
        let globs = strings(value)?;
        Excludes::new(&globs).map_err(|error| format!("{error}; write globs such as \"*.iso\""))?;
        Ok(globs)
    })
}

pub fn regexes<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<PathRegex>, D::Error> {
    let compile = |pattern: String| {
        PathRegex::new(pattern.as_bytes()).map_err(|cause| format!("{cause}; write one such as '^/proc/'"))
    };
    convert(input, |value| strings(value)?.into_iter().map(compile).collect())
}

pub fn name<'de, D: Deserializer<'de>>(input: D) -> Result<Option<String>, D::Error> {
    convert(input, |value| string(Value::String(text(value))).map(Some))
}

pub fn command<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<String>, D::Error> {
    let remedy = "no shell is used, so write [\"/path/to/program\", \"argument\"]";
    convert(input, |value| value.try_into().map_err(|_| format!("expected a list of strings; {remedy}")))
}

pub fn defines<'de, D: Deserializer<'de>>(input: D) -> Result<BTreeMap<String, String>, D::Error> {
    Ok(toml::Table::deserialize(input)?.into_iter().map(|(name, value)| (name, text(value))).collect())
}

pub fn address<'de, D: Deserializer<'de>>(input: D) -> Result<Option<SocketAddr>, D::Error> {
    convert(input, |value| parse_address(&text(value)).map(Some))
}

/// A list of addresses. One stands for a list of one.
pub fn addresses<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<SocketAddr>, D::Error> {
    convert(input, |value| match value {
        Value::Array(items) => items.into_iter().map(|item| parse_address(&text(item))).collect(),
        single => Ok(vec![parse_address(&text(single))?]),
    })
}

/// Reads `HOST:PORT`. A port alone is on loopback.
pub fn parse_address(text: &str) -> Result<SocketAddr, String> {
    let text = text.trim();
    if let Ok(port) = text.parse() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    let first = text.to_socket_addrs().ok().and_then(|mut all| all.next());
    first.ok_or_else(|| {
        format!("`{text}` is not an address; write it as \"127.0.0.1:3310\" or \"[::1]:3310\"")
    })
}

pub fn duration<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    convert(input, |value| parse_duration(&text(value)))
}

/// A duration that is not zero.
pub fn period<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    match duration(input)? {
        Duration::ZERO => Err(D::Error::custom("this time cannot be zero; write one such as \"30s\"")),
        period => Ok(period),
    }
}

pub fn some_period<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Duration>, D::Error> {
    period(input).map(Some)
}

fn parse_duration(text: &str) -> Result<Duration, String> {
    let text = text.trim();
    let duration = match text.parse::<f64>() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => text.to_lowercase().parse::<jiff::Span>().ok().and_then(|span| {
            span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok()?.try_into().ok()
        }),
    };
    duration.filter(|duration| *duration <= MAX_DURATION).ok_or_else(|| {
        format!(
            "`{text}` is not a time of up to ten years; write it as \"500ms\", \"30s\", \"15m\" or \"1d\""
        )
    })
}

pub fn size_or_unlimited<'de, D: Deserializer<'de>>(input: D) -> Result<u64, D::Error> {
    convert(input, |value| match text(value).as_str() {
        "unlimited" => Ok(u64::MAX),
        size => match parse_size(size) {
            Ok(0) | Err(_) => Err(format!("`{size}` is not a size; write it as \"100MB\" or \"unlimited\"")),
            Ok(bytes) => Ok(bytes),
        },
    })
}

/// Octal digits in quotes. A bare 660 is decimal, and would silently mean something else.
pub fn mode<'de, D: Deserializer<'de>>(input: D) -> Result<u32, D::Error> {
    convert(input, |value| {
        let mode = value.as_str().and_then(|digits| u32::from_str_radix(digits, 8).ok());
        mode.filter(|&mode| mode <= 0o777)
            .ok_or_else(|| format!("{value} is not a file mode; write octal digits in quotes, as \"0660\""))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_read_as_people_write_them() {
        for (text, millis) in
            [("500ms", 500), ("2", 2000), ("0.5", 500), ("1 Min", 60_000), ("1d", 86_400_000)]
        {
            assert_eq!(parse_duration(text), Ok(Duration::from_millis(millis)), "{text}");
        }
        for text in ["", "-1", "-1s", "soon", "1e30", "nan", "9999d"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_port_alone_is_on_loopback() {
        assert_eq!(parse_address("3310").unwrap().to_string(), "127.0.0.1:3310");
        assert_eq!(parse_address("[::1]:1").unwrap().to_string(), "[::1]:1");
        assert!(parse_address("127.0.0.1").is_err());
    }
}
