//! Where the daemon's events go: standard error, a file or the journal.

mod line;

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::Context;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::config::{Config, LogFormat, LogLevel};
use crate::os::thread::lock;
use crate::signature::escape_path;

/// Where lines are written: the log file if there is one, and otherwise standard error.
#[derive(Default)]
pub struct Output(Option<(PathBuf, Mutex<File>)>);

impl Output {
    /// Opens the log file again, after it has been rotated.
    pub fn reopen(&self) {
        let Some((path, file)) = &self.0 else { return };
        match open(path) {
            Ok(reopened) => *lock(file) = reopened,
            Err(error) => tracing::error!(event = "log_failed", "{error:#}"),
        }
    }

    /// A line that the log file has no room for goes to standard error, so a full disk hides no alert.
    fn write(&self, line: &[u8]) {
        if self.0.as_ref().is_none_or(|(_, file)| lock(file).write_all(line).is_err()) {
            let _ = io::stderr().write_all(line);
        }
    }
}

fn open(path: &Path) -> anyhow::Result<File> {
    let file = File::options().append(true).create(true).mode(0o640).open(path);
    file.with_context(|| format!("cannot open the log file {}", escape_path(path)))
}

pub fn validate(config: &Config) -> anyhow::Result<()> {
    let Some(path) = &config.log_file else { return Ok(()) };
    anyhow::ensure!(
        config.log_format != Some(LogFormat::Journald),
        "the journald format cannot go to log_file; choose text or json, or remove log_file"
    );
    let has_folder = path.parent().is_some_and(Path::is_dir);
    anyhow::ensure!(has_folder, "cannot open the log file {}: its folder is missing", escape_path(path));
    Ok(())
}

/// Starts logging for the whole process.
pub fn start(config: &Config) -> anyhow::Result<Arc<Output>> {
    validate(config)?;
    let to_journal = config.log_file.is_none() && stderr_is_the_journal();
    let format = config.log_format.unwrap_or(if to_journal { LogFormat::Journald } else { LogFormat::Text });
    let output = Arc::new(match &config.log_file {
        Some(path) => Output(Some((path.clone(), Mutex::new(open(path)?)))),
        None => Output::default(),
    });
    let level = match config.log_level {
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    let registry = tracing_subscriber::registry().with(Targets::new().with_target("sigsieve", level));
    if format == LogFormat::Journald {
        let journal = tracing_journald::layer().context("cannot reach the journal; use --log-format text")?;
        registry.with(journal.with_field_prefix(None)).try_init()?;
    } else {
        registry.with(line::Lines { json: format == LogFormat::Json, output: output.clone() }).try_init()?;
    }
    // The default hook prints several lines, which would break the one-line formats.
    std::panic::set_hook(Box::new(|panic| tracing::error!(event = "panic", "{panic}")));
    Ok(output)
}

/// Children inherit systemd's variable, so it counts only if it describes this standard error.
fn stderr_is_the_journal() -> bool {
    let Ok(stat) = rustix::fs::fstat(io::stderr()) else { return false };
    std::env::var("JOURNAL_STREAM").is_ok_and(|stream| stream == format!("{}:{}", stat.st_dev, stat.st_ino))
}
