//! `sigsieve update`.

use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use rustix::process::{Gid, Uid};

use super::{EXIT_ERROR, counted, tell};
use crate::config::Config;
use crate::signature::{escape, escape_message, escape_path};
use crate::update::{Outcome, Progress, Store, Updater};

const AFTER_HELP: &str = "\
A feed is a table in the config file:
  [[feed]]
  name = \"example\"
  url = \"https://example.org/rules.tar.gz\"

A running daemon notices the new files by itself. The exit status is 0 if every feed is current, and otherwise 2.";

#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    /// The feeds to fetch [default: all]
    #[arg(value_name = "NAME")]
    names: Vec<String>,
    /// The config file [default: /etc/sigsieve/sigsieve.toml]
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Download even what the server says is unchanged
    #[arg(long)]
    force: bool,
    /// Print only errors
    #[arg(short, long)]
    quiet: bool,
}

pub fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let config = Config::read(args.config.as_deref())?;
    for name in &args.names {
        ensure!(config.feed.iter().any(|feed| feed.name == *name), "no feed is named `{}`", escape(name));
    }
    if config.feed.is_empty() {
        args.say("the config has no [[feed]] tables, so there is nothing to fetch");
        return Ok(ExitCode::SUCCESS);
    }
    let feed_dir = config.feed_dir();
    become_owner_of(&feed_dir)?;
    // The daemon and every user's scans read what is fetched. The folder's own mode can keep them out.
    rustix::process::umask(rustix::fs::Mode::from_raw_mode(0o022));
    let (store, loading) = (Store::open(&feed_dir)?, config.load_options());
    let updater = Updater { store: &store, loading: &loading, force: args.force };
    let mut code = ExitCode::SUCCESS;
    for feed in config.feed.iter().filter(|feed| args.names.is_empty() || args.names.contains(&feed.name)) {
        let name = &feed.name;
        let outcome = updater.update(feed, &mut Bar::new(name, args.quiet));
        match outcome {
            Ok(Outcome::Current) => args.say(&format!("{name}: up to date")),
            Ok(Outcome::Updated { signatures }) => {
                args.say(&format!("{name}: updated, {}", counted(signatures, "signature")));
            }
            Err(error) => {
                let kept =
                    if feed.directory(&feed_dir).exists() { " (the old copy stays in use)" } else { "" };
                tell(format_args!("error: {name}: {}{kept}", escape_message(&format!("{error:#}"))));
                code = EXIT_ERROR.into();
            }
        }
    }
    Ok(code)
}

impl Args {
    fn say(&self, line: &str) {
        // A closed pipe is no reason to leave the other feeds out.
        if !self.quiet {
            writeln!(io::stdout(), "{line}").ok();
        }
    }
}

/// Root would leave files that the timer's user cannot replace. This changes the calling thread
/// only, so it comes before any other is started.
fn become_owner_of(folder: &Path) -> anyhow::Result<()> {
    let Ok(metadata) = folder.metadata() else { return Ok(()) };
    if !rustix::process::geteuid().is_root() || metadata.uid() == 0 {
        return Ok(());
    }
    let (user, group) = (Uid::from_raw(metadata.uid()), Gid::from_raw(metadata.gid()));
    rustix::thread::set_thread_groups(&[])
        .and_then(|()| rustix::thread::set_thread_res_gid(group, group, group))
        .and_then(|()| rustix::thread::set_thread_res_uid(user, user, user))
        .with_context(|| format!("cannot become the owner of {}", escape_path(folder)))
}

/// A bar that shows only on a terminal.
struct Bar {
    bar: ProgressBar,
    quiet: bool,
}

impl Bar {
    fn new(name: &str, quiet: bool) -> Self {
        let bar = if quiet { ProgressBar::hidden() } else { ProgressBar::no_length() };
        let bar = bar.with_prefix(name.to_owned()).with_finish(ProgressFinish::AndClear);
        let bar = Self { bar, quiet };
        bar.show("{spinner} {prefix}: fetching");
        bar.bar.enable_steady_tick(Duration::from_millis(100));
        bar
    }

    fn show(&self, template: &str) {
        if let Ok(style) = ProgressStyle::with_template(template) {
            self.bar.set_style(style.progress_chars("=> "));
        }
    }
}

impl Progress for Bar {
    fn downloaded(&mut self, bytes: u64, total: Option<u64>) {
        match total {
            _ if self.bar.position() > 0 => {}
            Some(total) => {
                self.bar.set_length(total);
                self.show("{spinner} {prefix}: [{bar:24}] {bytes} of {total_bytes}, {bytes_per_sec}");
            }
            None => self.show("{spinner} {prefix}: {bytes}, {bytes_per_sec}"),
        }
        self.bar.set_position(bytes);
    }

    fn waiting(&mut self, time: Duration) {
        let line =
            format!("{}: the server asks to wait {}", self.bar.prefix(), counted(time.as_secs(), "second"));
        if !self.quiet {
            self.bar.suspend(|| tell(line));
        }
    }

    fn compiling(&mut self) {
        self.show("{spinner} {prefix}: compiling");
    }
}
