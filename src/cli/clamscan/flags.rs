//! Every flag of clamscan 1.4, and what is done about it.

/// What follows a flag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Takes {
    /// Nothing, or `=yes` or `=no`.
    Switch,
    /// Nothing, or `=` and a digit from 0 to 2.
    Level,
    Number,
    Size,
    Text,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Support {
    Honoured,
    /// It cannot matter, for this reason.
    Moot(&'static str),
    /// ClamAV's default is how sigsieve works. Turning it off would change verdicts.
    AlwaysOn,
    /// It asks for detections that sigsieve does not have, so only `no` is accepted.
    AlwaysOff,
}

#[derive(Clone, Copy, Debug)]
pub struct Flag {
    pub name: &'static str,
    pub takes: Takes,
    pub support: Support,
}

pub const SHORT: [(u8, &str); 11] = [
    (b'h', "help"),
    (b'V', "version"),
    (b'v', "verbose"),
    (b'a', "archive-verbose"),
    (b'i', "infected"),
    (b'o', "suppress-ok-results"),
    (b'd', "database"),
    (b'l', "log"),
    (b'r', "recursive"),
    (b'z', "allmatch"),
    (b'f', "file-list"),
];

const DEBUGGING: Support = Support::Moot("it only shows or tunes ClamAV's own workings");
const NO_LIMIT: Support = Support::Moot("sigsieve has no such limit, or a fixed one");
const NOT_THERE: Support = Support::Moot("it is about checks that sigsieve does not have");
const RETIRED: Support = Support::Moot("ClamAV ignores it too");

const GROUPS: [(Takes, Support, &str); 17] = [
    (
        Takes::Switch,
        Support::Honoured,
        "help version verbose quiet stdout no-summary disable-summary infected suppress-ok-results bell \
         official-db-only recursive allmatch cross-fs remove detect-pua alert-encrypted block-encrypted \
         alert-encrypted-archive alert-encrypted-doc alert-exceeds-max block-max",
    ),
    (Takes::Level, Support::Honoured, "follow-dir-symlinks follow-file-symlinks"),
    (
        Takes::Text,
        Support::Honoured,
        "tempdir database log file-list move copy exclude exclude-dir include include-dir",
    ),
    (
        Takes::Number,
        Support::Honoured,
        "fail-if-cvd-older-than max-scantime max-files max-recursion max-dir-recursion",
    ),
    (Takes::Size, Support::Honoured, "max-filesize max-scansize"),
    (
        Takes::Switch,
        Support::AlwaysOn,
        "scan-mail scan-pe scan-elf scan-ole2 scan-pdf scan-swf scan-html scan-xmldocs scan-hwp3 scan-onenote \
         scan-archive normalize",
    ),
    (
        Takes::Switch,
        Support::AlwaysOff,
        "alert-broken alert-broken-media alert-macros block-macros alert-phishing-ssl alert-phishing-cloak \
         alert-partition-intersection detect-structured bytecode-unsigned",
    ),
    (
        Takes::Switch,
        DEBUGGING,
        "archive-verbose debug leave-temps force-to-disk gen-json dumpcerts disable-cache \
         heuristic-scan-precedence",
    ),
    (Takes::Text, DEBUGGING, "statistics"),
    (Takes::Number, DEBUGGING, "cache-size"),
    (
        Takes::Switch,
        NOT_THERE,
        "bytecode phishing-sigs phishing-scan-urls heuristic-alerts algorithmic-detection scan-image \
         scan-image-fuzzy-hash nocerts",
    ),
    (
        Takes::Number,
        NOT_THERE,
        "bytecode-timeout structured-ssn-format structured-ssn-count structured-cc-count structured-cc-mode",
    ),
    (Takes::Text, NOT_THERE, "bytecode-mode"),
    (Takes::Text, Support::Moot("--detect-pua is not given"), "exclude-pua include-pua"),
    (
        Takes::Size,
        NO_LIMIT,
        "max-embeddedpe max-htmlnormalize max-htmlnotags max-scriptnormalize max-ziptypercg pcre-max-filesize \
         pcre-match-limit pcre-recmatch-limit",
    ),
    (Takes::Number, NO_LIMIT, "max-partitions max-iconspe max-rechwp3"),
    (
        Takes::Switch,
        RETIRED,
        "detect-broken no-mail no-archive no-pe no-elf no-ole2 no-pdf no-html no-algorithmic no-phishing-sigs \
         no-phishing-scan-urls",
    ),
];

pub fn all() -> impl Iterator<Item = Flag> {
    GROUPS.into_iter().flat_map(|(takes, support, names)| {
        names.split_whitespace().map(move |name| Flag { name, takes, support })
    })
}

/// The flag of this name or, as with getopt, the only one that starts so.
pub fn find(name: &str) -> Option<Flag> {
    let mut candidates = all().filter(|flag| flag.name.starts_with(name));
    let only = candidates.next().filter(|_| candidates.next().is_none());
    all().find(|flag| flag.name == name).or(only)
}

/// Whether `argument`, as in `-d` or `--move=x`, is one of these flags.
pub fn is_flag(argument: &str) -> bool {
    match argument.strip_prefix("--") {
        Some(long) => all().any(|flag| Some(flag.name) == long.split('=').next()),
        None => {
            matches!(argument.as_bytes(), [b'-', letter, ..] if SHORT.iter().any(|(own, _)| own == letter))
        }
    }
}
