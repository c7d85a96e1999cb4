//! `sigsieve daemon`: lays the flags over the config file, and runs the service.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::ValueEnum;
use clap::builder::PossibleValue;

use super::sources::ReadingArgs;
use super::tell;
use crate::config::{Config, LogFormat, LogLevel, parse_address};
use crate::signature::escape_path;

#[derive(clap::Args)]
pub struct Args {
    /// The config file, which flags override [default: /etc/sigsieve/sigsieve.toml, if there is one]
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Read the config and load the signatures, report, and exit
    #[arg(long)]
    check_config: bool,
    /// A signature file or a directory of them; may repeat [default: the built-in set]
    #[arg(short, long, value_name = "PATH")]
    signatures: Vec<PathBuf>,
    /// Scan what is in this directory, and then whatever changes there; may repeat
    #[arg(long, value_name = "DIR")]
    watch: Vec<PathBuf>,
    /// Refuse to let infected files under this directory be opened or run; may repeat; needs CAP_SYS_ADMIN
    #[arg(long, value_name = "DIR")]
    guard: Vec<PathBuf>,
    /// Leave out the watched or guarded files and directories that match; may repeat
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// Serve clamd clients, `status` and `reload` on this Unix socket
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// Serve clamd clients on this address, such as 127.0.0.1:3310; may repeat
    #[arg(long, value_name = "ADDR", value_parser = parse_address)]
    tcp: Vec<SocketAddr>,
    /// Serve POST /scan, /healthz, /readyz and /metrics on this address
    #[arg(long, value_name = "ADDR", value_parser = parse_address)]
    http: Option<SocketAddr>,
    /// Move infected watched files into this directory
    #[arg(long, value_name = "DIR")]
    quarantine: Option<PathBuf>,
    /// How events are written [default: journald under systemd, otherwise text]
    #[arg(long, value_name = "FORMAT")]
    log_format: Option<LogFormat>,
    /// Which events are written [default: info]
    #[arg(long, value_name = "LEVEL")]
    log_level: Option<LogLevel>,
    /// Log to this file instead of standard error
    #[arg(long, value_name = "FILE")]
    log_file: Option<PathBuf>,
    /// Where compiled signatures are kept [default: the service's or the user's cache directory]
    #[arg(long, value_name = "DIR")]
    cache_dir: Option<PathBuf>,
    /// Remember clean files here, and do not read them again until they or the signatures change
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// How many scans run at once [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// Alert on every signature that matches, not only the first
    #[arg(long)]
    all_matches: bool,
    #[command(flatten)]
    reading: ReadingArgs,
}

impl ValueEnum for LogFormat {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::Text, Self::Json, Self::Journald]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(match self {
            Self::Text => PossibleValue::new("text").help("One line for people to read"),
            Self::Json => PossibleValue::new("json").help("One flat object a line"),
            Self::Journald => PossibleValue::new("journald").help("Structured entries in systemd's journal"),
        })
    }
}

impl ValueEnum for LogLevel {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::Warn, Self::Info, Self::Debug]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(match self {
            Self::Warn => PossibleValue::new("warn").help("Detections and problems"),
            Self::Info => PossibleValue::new("info").help("Also starting, reloading and stopping"),
            Self::Debug => PossibleValue::new("debug").help("Also every clean file"),
        })
    }
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let mut config = Config::read(args.config.as_deref())?;
    let only_checks = args.check_config;
    args.lay_over(&mut config);
    config.anchor_paths(&std::env::current_dir().context("cannot find the current directory")?);
    if only_checks { check(&config) } else { crate::daemon::run(config) }?;
    Ok(ExitCode::SUCCESS)
}

fn check(config: &Config) -> anyhow::Result<()> {
    let checked = crate::daemon::check(config)?;
    checked.warnings.iter().for_each(|warning| tell(format_args!("warning: {warning}")));
    let file = config.file.as_deref().map_or("the default config".into(), escape_path);
    Ok(writeln!(io::stdout(), "{}\n{file} is valid", checked.summary.join("\n"))?)
}

impl Args {
    fn lay_over(self, config: &mut Config) {
        fn replace<T>(setting: &mut Vec<T>, flags: Vec<T>) {
            if !flags.is_empty() {
                *setting = flags;
            }
        }
        replace(&mut config.watch, self.watch);
        replace(&mut config.guard, self.guard);
        replace(&mut config.on_access.exclude, self.exclude.clone());
        replace(&mut config.watcher.exclude, self.exclude);
        config.socket = self.socket.or(config.socket.take());
        replace(&mut config.tcp, self.tcp);
        config.http = self.http.or(config.http);
        config.quarantine = self.quarantine.or(config.quarantine.take());
        config.log_format = self.log_format.or(config.log_format);
        config.log_level = self.log_level.unwrap_or(config.log_level);
        config.log_file = self.log_file.or(config.log_file.take());
        config.cache_dir = self.cache_dir.or(config.cache_dir.take());
        config.state_dir = self.state_dir.or(config.state_dir.take());
        config.threads = self.threads.or(config.threads);
        config.all_matches |= self.all_matches;
        config.signature_flags = self.reading.load_options(&self.signatures, None);
    }
}
