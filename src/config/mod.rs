//! The daemon's settings. `config/sigsieve.toml` explains each key.

mod budget;
mod clamd;
mod edits;
mod feeds;
mod on_access;
mod path_regex;
mod read;
mod signatures;
mod values;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub(crate) use on_access::{Access, OnAccess};
use serde::Deserialize;
pub use values::parse_address;

pub(crate) use self::clamd::{Clamd, IncompleteReplies, IncompleteReply};
pub(crate) use self::path_regex::PathRegex;
use crate::load::{Feed, FeedLocation, LoadOptions};
use crate::scan::{Excludes, Limits};

/// The file that is read when none is named.
pub const SYSTEM_CONFIG: &str = "/etc/sigsieve/sigsieve.toml";
/// The variable that names another in its place.
const CONFIG_VARIABLE: &str = "SIGSIEVE_CONFIG";
/// Where the packaged service listens.
pub const SYSTEM_SOCKET: &str = "/run/sigsieve/sigsieve.sock";

/// More is a slip of the finger, and would exhaust the machine.
const MAX_THREADS: usize = 1024;

/// Where a daemon with no configured socket listens, so that its user can ask for its status.
pub fn user_socket() -> Option<PathBuf> {
    let directory = PathBuf::from(std::env::var_os("XDG_RUNTIME_DIR")?);
    directory.is_absolute().then(|| directory.join("sigsieve.sock"))
}

/// Every setting. Each flag of `sigsieve daemon` has a top-level key of the same name.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    #[serde(deserialize_with = "values::paths")]
    pub signatures: Vec<PathBuf>,
    #[serde(deserialize_with = "feeds::feeds")]
    pub feed: Vec<Feed>,
    #[serde(deserialize_with = "values::path")]
    pub feed_dir: Option<PathBuf>,
    #[serde(deserialize_with = "values::some_period")]
    pub max_signature_age: Option<Duration>,
    pub strict: bool,
    #[serde(deserialize_with = "values::paths")]
    pub watch: Vec<PathBuf>,
    #[serde(deserialize_with = "values::paths")]
    pub guard: Vec<PathBuf>,
    #[serde(deserialize_with = "values::path")]
    pub socket: Option<PathBuf>,
    #[serde(deserialize_with = "values::addresses")]
    pub tcp: Vec<SocketAddr>,
    #[serde(deserialize_with = "values::address")]
    pub http: Option<SocketAddr>,
    #[serde(deserialize_with = "values::path")]
    pub quarantine: Option<PathBuf>,
    #[serde(deserialize_with = "values::path")]
    pub cache_dir: Option<PathBuf>,
    #[serde(deserialize_with = "values::path")]
    pub state_dir: Option<PathBuf>,
    #[serde(deserialize_with = "values::path")]
    pub password_file: Option<PathBuf>,
    pub log_format: Option<LogFormat>,
    pub log_level: LogLevel,
    #[serde(deserialize_with = "values::path")]
    pub log_file: Option<PathBuf>,
    pub threads: Option<NonZeroUsize>,
    pub all_matches: bool,
    pub detect_pua: bool,
    #[serde(deserialize_with = "values::defines")]
    pub defines: BTreeMap<String, String>,
    pub reload: Reload,
    pub watcher: Watcher,
    pub on_access: OnAccess,
    pub clients: Clients,
    pub clamd: Clamd,
    pub actions: Actions,
    pub limits: Limits,
    /// The file that this was read from, and what it said.
    #[serde(skip)]
    pub file: Option<PathBuf>,
    #[serde(skip)]
    pub written: toml::Table,
    /// What the command line said about signatures, which outlasts an edit of the file.
    #[serde(skip)]
    pub signature_flags: LoadOptions,
    pub budget: budget::Budget,
}

impl Config {
    /// How many scans of one size class run at once.
    pub fn thread_count(&self) -> usize {
        self.threads.or_else(|| std::thread::available_parallelism().ok()).map_or(1, usize::from)
    }

    /// Checks what no single key shows.
    pub fn validate(&self) -> anyhow::Result<()> {
        anyhow::ensure!(self.thread_count() <= MAX_THREADS, "threads can be at most {MAX_THREADS}");
        Ok(())
    }

    /// What is valid, but cannot be what was meant.
    pub fn warnings(&self) -> Vec<String> {
        let globs = [
            ("watcher.exclude", &self.watcher.exclude),
            ("on_access.exclude", &self.on_access.exclude),
            ("clamd.exclude", &self.clamd.exclude),
        ];
        let warnings = |(key, globs): (&'static str, &Vec<String>)| Excludes::warnings(key, globs);
        globs.into_iter().flat_map(warnings).collect()
    }

    /// Makes every relative path start from `base`.
    pub fn anchor_paths(&mut self, base: &Path) {
        let single = [
            &mut self.socket,
            &mut self.feed_dir,
            &mut self.quarantine,
            &mut self.cache_dir,
            &mut self.state_dir,
            &mut self.password_file,
            &mut self.log_file,
            &mut self.clients.http_token_file,
        ];
        let signatures = self.signatures.iter_mut().chain(&mut self.signature_flags.sources);
        let signatures = signatures.filter(|source| source.as_os_str() != crate::load::BUILTIN);
        for path in
            signatures.chain(&mut self.watch).chain(&mut self.guard).chain(single.into_iter().flatten())
        {
            *path = base.join(&*path).components().collect();
        }
        for feed in &mut self.feed {
            if let FeedLocation::Path(path) = &mut feed.location {
                *path = base.join(&*path);
            }
        }
    }
}

/// How events are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LogFormat {
    /// One line for people to read
    Text,
    /// One flat object a line
    Json,
    /// Structured entries in systemd's journal
    Journald,
}

/// The least important events that are written. Detections are warnings, so none hides them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LogLevel {
    /// Detections and problems
    Warn,
    /// Also starting, reloading and stopping
    #[default]
    Info,
    /// Also every clean file
    Debug,
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Reload {
    pub automatic: bool,
    #[serde(deserialize_with = "values::period")]
    pub check_interval: Duration,
}

impl Default for Reload {
    fn default() -> Self {
        Self { automatic: true, check_interval: Duration::from_secs(1) }
    }
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Watcher {
    #[serde(deserialize_with = "values::globs")]
    pub exclude: Vec<String>,
    #[serde(deserialize_with = "values::period")]
    pub sweep_interval: Duration,
    #[serde(deserialize_with = "values::period")]
    pub poll_interval: Duration,
    pub max_watches: Option<usize>,
    pub max_queue: NonZeroUsize,
}

impl Default for Watcher {
    fn default() -> Self {
        Self {
            exclude: Vec::new(),
            sweep_interval: Duration::from_secs(15 * 60),
            poll_interval: Duration::from_secs(5),
            max_watches: None,
            max_queue: const { NonZeroUsize::new(32_768).unwrap() },
        }
    }
}

/// What holds for clamd and HTTP clients alike.
#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Clients {
    pub max_connections: NonZeroUsize,
    #[serde(deserialize_with = "values::size_or_unlimited")]
    pub max_stream_size: u64,
    #[serde(deserialize_with = "values::period")]
    pub command_timeout: Duration,
    #[serde(deserialize_with = "values::period")]
    pub stall_timeout: Duration,
    #[serde(deserialize_with = "values::duration")]
    pub drain_delay: Duration,
    #[serde(deserialize_with = "values::duration")]
    pub drain_timeout: Duration,
    #[serde(deserialize_with = "values::path")]
    pub http_token_file: Option<PathBuf>,
}

impl Default for Clients {
    fn default() -> Self {
        Self {
            max_connections: const { NonZeroUsize::new(512).unwrap() },
            max_stream_size: 1 << 30,
            command_timeout: Duration::from_secs(30),
            stall_timeout: Duration::from_secs(120),
            drain_delay: Duration::ZERO,
            drain_timeout: Duration::from_secs(30),
            http_token_file: None,
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Actions {
    #[serde(deserialize_with = "values::command")]
    pub command: Vec<String>,
    #[serde(deserialize_with = "values::period")]
    pub command_timeout: Duration,
    pub quarantine_socket_scans: bool,
}

impl Default for Actions {
    fn default() -> Self {
        Self { command: Vec::new(), command_timeout: Duration::from_secs(30), quarantine_socket_scans: false }
    }
}
