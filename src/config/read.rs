//! Reads the config file, and says where and why it is wrong.

use std::io::Read;
use std::path::Path;

use super::{CONFIG_VARIABLE, Config, SYSTEM_CONFIG};
use crate::signature::{Level, Place, Problem, decode};

/// Far more than any config needs; it stops a mistaken `-c /dev/zero`.
const MAX_CONFIG_BYTES: u64 = 4 << 20;

/// Why the config file cannot be used. It displays as rustc's errors do.
#[derive(Debug, thiserror::Error)]
#[error("{}", .0.to_string().trim_start_matches("error: "))]
pub(crate) struct ConfigError(Box<Problem>);

impl ConfigError {
    pub fn one_line(&self) -> String {
        self.0.one_line()
    }
}

impl Config {
    /// Reads `named`, or the file that the environment names, or else the system's file if there is one.
    pub(crate) fn read(named: Option<&Path>) -> Result<Self, ConfigError> {
        let from_environment = std::env::var_os(CONFIG_VARIABLE).filter(|path| !path.is_empty());
        let named = named.or(from_environment.as_deref().map(Path::new));
        let path = named.unwrap_or(Path::new(SYSTEM_CONFIG));
        if named.is_none() && !path.exists() {
            return Ok(Self::default());
        }
        let file = path.to_string_lossy();
        let unreadable = |error: std::io::Error| {
            let cause = format!("cannot read the config file: {error}");
            let problem = Problem::new(Level::Error, Place { file: &file, line: 0 }, cause);
            ConfigError(problem.with_remedy("name a readable TOML file with --config").into())
        };
        let bytes = read_bytes(path).map_err(unreadable)?;
        let mut config = parse(&file, &bytes)?;
        let absolute = std::path::absolute(path).map_err(unreadable)?;
        config.anchor_paths(absolute.parent().unwrap_or(&absolute));
        config.written = decode::lines(&bytes).parse().unwrap_or_default();
        config.file = Some(absolute);
        Ok(config)
    }
}

fn read_bytes(path: &Path) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if std::fs::File::open(path)?.take(MAX_CONFIG_BYTES + 1).read_to_end(&mut bytes)? as u64
        > MAX_CONFIG_BYTES
    {
        return Err(std::io::Error::other("it is larger than 4 MB"));
    }
    Ok(bytes)
}

fn parse(file: &str, bytes: &[u8]) -> Result<Config, ConfigError> {
    let text = decode::lines(bytes);
    toml::from_str(&text).map_err(|error| ConfigError(describe(file, &text, &error).into()))
}

fn describe(file: &str, text: &str, error: &toml::de::Error) -> Problem {
    let span = error.span().unwrap_or_default();
    let start = text.floor_char_boundary(span.start);
    let line_start = text[..start].rfind('\n').map_or(0, |at| at + 1);
    let source = text[line_start..].lines().next().unwrap_or_default();
    let line = text[..start].matches('\n').count() + 1;
    let (cause, remedy) = explain(error.message());
    Problem::new(Level::Error, Place { file, line }, cause)
        .with_remedy(remedy)
        .with_excerpt(source, start - line_start..span.end.saturating_sub(line_start))
}

/// Splits a message of serde's, toml's or ours into cause and remedy.
fn explain(message: &str) -> (String, String) {
    for (opening, noun) in [("unknown field ", "key"), ("unknown variant ", "value")] {
        let Some(rest) = message.strip_prefix(opening) else { continue };
        let quoted: Vec<&str> = rest.split('`').skip(1).step_by(2).collect();
        if let [written, known @ ..] = quoted.as_slice() {
            return (format!("unknown {noun} `{written}`"), suggest(written, known, noun));
        }
    }
    if let Some((cause, remedy)) = message.rsplit_once("; ") {
        return (cause.to_owned(), remedy.to_owned());
    }
    let remedy = if message.starts_with("duplicate") {
        "keep one of the two"
    } else if message.starts_with("invalid type") || message.starts_with("invalid value") {
        "write numbers, true and false without quotes, and text in quotes"
    } else {
        "each setting is a TOML line such as: watch = [\"/srv/uploads\"]"
    };
    let cause = message.replace("a nonzero usize", "a number above zero").replace("usize", "a whole number");
    (cause, remedy.to_owned())
}

fn suggest(written: &str, known: &[&str], noun: &str) -> String {
    let likeness = |name: &str| strsim::normalized_damerau_levenshtein(&written.to_lowercase(), name);
    match known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(nearest) if likeness(nearest) >= 0.7 => format!("did you mean `{nearest}`?"),
        _ if noun == "key" => {
            format!("a key belongs to the last [table] above it, and the keys here are {}", known.join(", "))
        }
        _ => format!("use one of {}", known.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SHIPPED: &str = include_str!("../../config/sigsieve.toml");

    #[test]
    fn each_fault_has_a_line_a_cause_and_a_remedy() {
        let cases = [
            ("\nwacth = []", 2, "unknown key `wacth`", "did you mean `watch`?"),
            ("[clamd]\n\nwatch = []", 3, "unknown key `watch`", "last [table] above it"),
            ("log_format = \"xml\"", 1, "unknown value `xml`", "text, json, journald"),
            ("threads = 0", 1, "a number above zero", "numbers"),
            ("tcp = \"127.0.0.1\"", 1, "is not an address", "127.0.0.1:3310"),
            ("socket = \"\"", 1, "empty", "remove it"),
            ("[clamd]\nsocket_mode = 660", 2, "660 is not a file mode", "\"0660\""),
            ("[clients]\nstall_timeout = \"0s\"", 2, "cannot be zero", "30s"),
            ("[clients]\nmax_stream_size = \"big\"", 2, "`big` is not a size", "100MB"),
            ("[actions]\ncommand = \"mail root\"", 2, "a list of strings", "no shell"),
            ("[watcher]\nexclude = [\"a[\"]", 2, "a[", "*.iso"),
            ("[clamd]\nincomplete = 'okay'", 2, "unknown value `okay`", "ok, error, found"),
            ("[clamd.incomplete]\nencripted = 'ok'", 2, "unknown key", "did you mean `encrypted`?"),
            ("[clamd]\nexclude_regex = '*.iso'", 2, "not a regular expression", "^/proc/"),
            ("[[feed]]\npath = 'a'\n[[feed]]\nname = 'b'", 3, "one `url`", "exactly one"),
            ("[[feed]]\npath = 'a'\nname = '../b'", 1, "cannot name a feed", "letters"),
            ("[[feed]]\nurl = 'ftp://a/b'", 1, "cannot be fetched", "https://"),
            ("[[feed]]\npath = 'a'\nsha256 = 'ab'", 1, "64 hex digits", "sha256sum"),
            ("[[feed]]\npath = 'a/x'\n[[feed]]\npath = 'b/x'", 1, "two feeds", "`name`"),
            ("threads = 1\nthreads = 2", 2, "duplicate", "keep one"),
            ("# clamd.conf\nLocalSocket /run/x", 2, "", "TOML line"),
        ];
        for (text, line, cause, remedy) in cases {
            let problem = parse("a.toml", text.as_bytes()).unwrap_err().0;
            assert_eq!((problem.file.as_str(), problem.line), ("a.toml", line), "{problem}");
            assert!(problem.cause.contains(cause), "{problem}");
            assert!(problem.remedy.as_ref().unwrap().contains(remedy), "{problem}");
        }
    }

    #[test]
    fn a_file_as_windows_saves_it_reads_the_same() {
        let clean = format!("{:?}", parse("a", SHIPPED.as_bytes()).unwrap());
        let windows = format!("\u{feff}{}", SHIPPED.replace('\n', "\r\n"));
        let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [windows.as_bytes(), &utf16] {
            assert_eq!(format!("{:?}", parse("a", bytes).unwrap()), clean);
        }
    }

    #[test]
    fn the_shipped_feeds_are_valid() {
        let tables = SHIPPED[SHIPPED.find("# [[feed]]").unwrap()..].replace("\n# ", "\n");
        assert!(parse("a", &tables.as_bytes()[2..]).unwrap().feed.len() >= 3);
    }

    /// The shipped file shows a default as `#key = value`, and an example as `#   key = value`.
    #[test]
    fn the_shipped_file_shows_true_defaults_and_valid_examples() {
        let uncommented = |prefix: &str| {
            let lines = SHIPPED.lines().map(|line| match line.strip_prefix(prefix) {
                Some(setting) if setting.starts_with(|first: char| first.is_ascii_lowercase()) => setting,
                _ => line,
            });
            format!("{:?}", parse("a", lines.collect::<Vec<_>>().join("\n").as_bytes()).unwrap())
        };
        let shipped = format!("{:?}", parse("a", SHIPPED.as_bytes()).unwrap());
        assert_eq!(uncommented("#"), shipped);
        assert_ne!(uncommented("#   "), shipped);
    }
}
