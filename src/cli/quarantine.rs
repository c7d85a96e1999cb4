//! `sigsieve quarantine`: lists, restores and deletes what the daemon took.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use serde_json::json;

use crate::config::Config;
use crate::quarantine::Quarantine;
use crate::signature::{escape, escape_path};

/// List, restore or delete quarantined files
#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    /// The quarantine directory [default: the config file's]
    #[arg(long, value_name = "DIR", global = true)]
    quarantine: Option<PathBuf>,
    /// The daemon's config file [default: /etc/sigsieve/sigsieve.toml]
    #[arg(short, long, value_name = "FILE", global = true)]
    config: Option<PathBuf>,
    /// Print one JSON object a line
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Show each entry's id, time, signature and path, oldest first
    List,
    /// Put a file back with its mode, owner, time and attributes; never overwrites
    Restore {
        /// The entry, as `list` shows it
        id: String,
        /// Restore to this path instead of the original one
        #[arg(long, value_name = "PATH")]
        to: Option<PathBuf>,
    },
    /// Destroy a file for good
    Delete {
        /// The entry, as `list` shows it
        id: String,
    },
}

/// Runs the command.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let directory = match args.quarantine {
        Some(directory) => directory,
        None => Config::read(args.config.as_deref())?
            .quarantine
            .context("no quarantine is configured; name its directory with --quarantine")?,
    };
    let quarantine = Quarantine::open(&directory)?;
    let (text, object) = match args.action {
        Action::List => return list(&quarantine, args.json),
        Action::Restore { id, to } => {
            let restored = quarantine.restore(&id, to.as_deref())?;
            restored.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
            let object = json!({"id": id, "action": "restored", "path": restored.path.to_string_lossy()});
            (format!("restored {}", escape_path(&restored.path)), object)
        }
        Action::Delete { id } => {
            quarantine.delete(&id)?;
            (format!("deleted {id}"), json!({"id": id, "action": "deleted"}))
        }
    };
    writeln!(std::io::stdout(), "{}", if args.json { object.to_string() } else { text })?;
    Ok(ExitCode::SUCCESS)
}

fn list(quarantine: &Quarantine, json: bool) -> anyhow::Result<ExitCode> {
    let (mut out, mut code) = (std::io::stdout().lock(), ExitCode::SUCCESS);
    for record in quarantine.list()? {
        match record {
            Ok(record) if json => writeln!(out, "{}", serde_json::to_string(&record)?)?,
            Ok(record) => {
                let words = [&record.id, &record.time, &record.signature].map(escape).join("  ");
                writeln!(out, "{words}  {}", escape_path(&record.path()))?;
            }
            Err(error) => {
                eprintln!("error: {error:#}");
                code = ExitCode::from(2);
            }
        }
    }
    Ok(code)
}
