//! Which reader a file is for, by its name or else by its first lines.

use std::io::{self, Read};
use std::path::Path;

use crate::signature::{clamav, decode, hash_list, yara};

/// How much of a file is read to see what it is.
const HEAD_BYTES: usize = 32 << 10;
const LIST_ENDINGS: &[&str] = &["md5", "sha1", "sha256", "md5sum", "sha1sum", "sha256sum", "hashes"];
/// Endings that lists share with other files.
const TEXT_ENDINGS: &[&str] = &["", "txt", "csv", "tsv", "list", "lst", "ioc"];
/// The text files that repositories and mirrors keep about themselves, by the start of their names.
const HOUSEKEEPING: &[&str] = &[
    "authors",
    "changelog",
    "changes",
    "cmakelists",
    "contribut",
    "copying",
    "credits",
    "dns.",
    "licence",
    "license",
    "notice",
    "readme",
    "requirements",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Format {
    Toml,
    HashList,
    ClamAv,
    Yara,
}

impl Format {
    pub fn by_name(path: &Path) -> Option<Self> {
        match ending(path).as_str() {
            "toml" => Some(Self::Toml),
            ending if LIST_ENDINGS.contains(&ending) => Some(Self::HashList),
            _ if clamav::recognises(path) => Some(Self::ClamAv),
            _ if yara::recognises(path) => Some(Self::Yara),
            _ => None,
        }
    }

    /// The format that a file's first bytes are written in.
    pub fn by_content(bytes: &[u8]) -> Option<Self> {
        if bytes.starts_with(b"ClamAV-VDB:") {
            return Some(Self::ClamAv);
        }
        let head = decode::lines(&bytes[..bytes.len().min(HEAD_BYTES)]);
        let any_line = |test: fn(&str) -> bool| head.lines().map(str::trim).any(test);
        if head.contains('\0') {
            None
        } else if any_line(|line| line.starts_with("[[signature]]") || line.starts_with("[[allow]]")) {
            Some(Self::Toml)
        } else if any_line(starts_rule)
            && ["condition:", "strings:", "meta:"].iter().any(|part| head.contains(part))
        {
            Some(Self::Yara)
        } else if any_line(is_clamav_body) {
            Some(Self::ClamAv)
        } else {
            hash_list::resembles(&head).then_some(Self::HashList)
        }
    }

    /// What it is called, and the ending that says so.
    pub fn described(self) -> (&'static str, &'static str) {
        match self {
            Self::Toml => ("TOML signatures", "`.toml`"),
            Self::HashList => ("a list of hashes", "`.hashes`"),
            Self::ClamAv => ("ClamAV signatures", "that of its kind, such as `.ndb`, `.ldb` or `.cvd`"),
            Self::Yara => ("YARA rules", "`.yar`"),
        }
    }
}

pub(super) fn ending(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

pub(super) fn may_be_list(path: &Path) -> bool {
    TEXT_ENDINGS.contains(&ending(path).as_str())
}

/// Whether someone may have expected this file to load, going by its name.
pub(super) fn is_stray_text(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    may_be_list(path)
        && path.extension().is_some()
        && !HOUSEKEEPING.iter().any(|start| name.starts_with(start))
}

/// What the text is, if it is signatures for another kind of tool.
pub(super) fn foreign(bytes: &[u8]) -> Option<&'static str> {
    let head = decode::lines(&bytes[..bytes.len().min(HEAD_BYTES)]);
    let is_network_rule = |line: &str| {
        ["alert ", "drop ", "reject ", "pass ", "log "].iter().any(|action| line.starts_with(action))
            && (line.contains("->") || line.contains("<>"))
            && line.contains('(')
    };
    if head.trim_start().starts_with('<') && (head.contains("<ioc ") || head.contains("<OpenIOC")) {
        Some("OpenIOC indicators")
    } else {
        head.lines().map(str::trim).any(is_network_rule).then_some("Snort or Suricata rules")
    }
}

pub(super) fn read_head(path: &Path) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    std::fs::File::open(path)?.take(HEAD_BYTES as u64).read_to_end(&mut head)?;
    Ok(head)
}

/// Whether a whole file is white space, or the zeros that a crash leaves.
pub(super) fn is_blank(bytes: &[u8]) -> bool {
    bytes.len() < HEAD_BYTES && decode::lines(bytes).trim().is_empty()
}

fn starts_rule(line: &str) -> bool {
    line.split_whitespace().find(|word| !matches!(*word, "private" | "global")) == Some("rule")
}

/// `Name:0:*:4d5a...` or `Name;Engine:51-255,Target:1;0;4d5a...`.
fn is_clamav_body(line: &str) -> bool {
    let fields: Vec<_> = line.splitn(5, ':').collect();
    let extended = matches!(fields[..], [name, target, offset, body, ..]
        if !name.contains(' ') && target.parse::<u8>().is_ok() && !offset.contains(' ')
            && body.bytes().take_while(|byte| byte.is_ascii_hexdigit() || *byte == b'?').count() >= 4);
    extended || line.split(';').nth(1).is_some_and(|block| block.contains("Target:"))
}
