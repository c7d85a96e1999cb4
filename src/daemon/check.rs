//! `daemon --check-config`: what a start would check, without binding, watching or writing anything.

use anyhow::{Context, ensure};

use super::http::Token;
use super::sources::Sources;
use super::{hook, logging, os};
use crate::config::Config;
use crate::load::{self, LoadOptions};
use crate::signature::{Password, Problem, escape_path};

/// The longest path that a Unix socket can have.
const MAX_SOCKET_PATH_BYTES: usize = 107;

pub(crate) struct Checked {
    /// What the daemon would do, a line each.
    pub summary: Vec<String>,
    pub warnings: Vec<String>,
}

/// Fails for what would stop the daemon from starting.
pub(crate) fn check(config: &Config) -> anyhow::Result<Checked> {
    config.validate()?;
    logging::validate(config)?;
    hook::validate(&config.actions)?;
    Token::read(config.clients.http_token_file.as_deref())?;
    config.password_file.as_ref().map(Password::read_list).transpose()?;
    if let Some(group) = &config.clamd.socket_group {
        os::group_id(group).context("clamd.socket_group")?;
    }
    let socket_bytes = config.socket.as_ref().map_or(0, |path| path.as_os_str().len());
    ensure!(socket_bytes <= MAX_SOCKET_PATH_BYTES, "socket: a socket's path can have at most 107 bytes");
    for root in &config.guard {
        ensure!(root.is_dir(), "guard: {} is not a directory", escape_path(root));
    }

    let sources = Sources::new(config, &[]);
    // A cache that root wrote would be of no use to the service's user.
    let options = LoadOptions { cache_dir: None, ..sources.present() };
    let loaded = load::load(&options)?;
    let mut warnings: Vec<_> = loaded.problems.iter().map(Problem::one_line).collect();
    warnings.extend(loaded.counts.unsupported_summary());
    warnings.extend(sources.warnings(&sources.dates(&options, loaded.database.releases())));
    warnings.extend(config.warnings());
    let missing = config.watch.iter().filter(|root| !root.is_dir());
    warnings.extend(missing.map(|root| format!("{} is not a directory", escape_path(root))));

    let mut summary = places(config);
    if summary.is_empty() {
        warnings.push("there is nothing to do, unless systemd passes a socket".into());
    }
    summary.insert(0, format!("signatures: {}", loaded.counts.total_loaded()));
    Ok(Checked { summary, warnings })
}

fn places(config: &Config) -> Vec<String> {
    let mut lines = Vec::new();
    lines.extend(config.socket.iter().map(|path| format!("socket: {}", escape_path(path))));
    lines.extend(config.tcp.iter().map(|address| format!("tcp: {address}")));
    lines.extend(config.http.iter().map(|address| format!("http: {address}")));
    lines.extend(config.watch.iter().map(|path| format!("watch: {}", escape_path(path))));
    lines.extend(config.guard.iter().map(|path| format!("guard: {}", escape_path(path))));
    lines
}
