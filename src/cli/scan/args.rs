//! What `scan` is told, and the options that it resolves to.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, ensure};
use clap::builder::RangedU64ValueParser;

use super::signatures::Signatures;
use crate::cli::inputs::{STDIN, WalkArgs, listed_paths, parse_chunk_size, size};
use crate::cli::sources::ReadingArgs;
use crate::load::default_cache_dir;
use crate::scan::{Excludes, Limits, ScanOptions, parse_duration, parse_size};
use crate::signature::{Password, escape_path};
use crate::worker::BudgetSettings;

const MAX_THREADS: u64 = 1024;

const AFTER_HELP: &str = "\
Exit status:
  0  everything was examined and nothing matched
  1  a signature matched; this wins over 2 and 3
  2  a file could not be read, or the arguments or signatures are unusable
  3  nothing matched, but a limit, encryption or an unsupported archive left part unexamined

Examples:
  sigsieve scan --exclude .git /var/www
  sigsieve scan -s /var/lib/clamav -s rules.yar -s hashes.txt --json /home
  curl -s https://example.org/file.tar.gz | sigsieve scan -";

#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    /// Files and directories to scan; `-` is standard input
    #[arg(value_name = "PATH", required_unless_present = "files_from")]
    paths: Vec<PathBuf>,
    /// Scan with this many threads [default: one for each core]
    #[arg(long, short = 'j', value_name = "N", value_parser = RangedU64ValueParser::<usize>::new().range(1..=MAX_THREADS))]
    pub threads: Option<usize>,
    /// Read this many bytes at a time; the result is the same at any size
    #[arg(long, value_name = "BYTES", value_parser = parse_chunk_size)]
    chunk_size: Option<usize>,
    /// Keep temporary copies of streams and archive members here [default: $TMPDIR]
    #[arg(long, value_name = "DIR")]
    spool_dir: Option<PathBuf>,
    /// Try the passwords in this file, one a line, on encrypted zip, 7z and RAR archives
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Move infected files into this directory; `sigsieve quarantine` lists and restores them
    #[arg(long, value_name = "DIR")]
    pub quarantine: Option<PathBuf>,
    /// Remember clean files here, and do not read them again until they or the signatures change
    #[arg(long, value_name = "DIR")]
    pub state_dir: Option<PathBuf>,
    /// Accept a clean verdict up to this old, such as 7d, although the signatures have changed since
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, requires = "state_dir")]
    pub trust_for: Option<Duration>,
    /// Does nothing: directories are always scanned recursively
    #[arg(long, short, hide = true)]
    recursive: bool,
    /// Does nothing: clean files are not listed unless asked for
    #[arg(long, short, hide = true)]
    infected: bool,

    #[command(flatten, next_help_heading = "Signatures")]
    signatures: SignatureArgs,
    #[command(flatten, next_help_heading = "Output")]
    pub output: OutputArgs,
    #[command(flatten, next_help_heading = "Choosing files")]
    pub walk: WalkArgs,
    /// Also scan the paths in FILE, separated by line breaks or NULs; `-` is standard input
    #[arg(long, value_name = "FILE", help_heading = "Choosing files")]
    files_from: Option<PathBuf>,
    #[command(flatten, next_help_heading = "Limits (passing one gives `incomplete`, never `clean`)")]
    limits: LimitArgs,
}

#[derive(clap::Args)]
struct SignatureArgs {
    /// A file or directory of TOML, ClamAV or YARA signatures or of hashes; may repeat [default: `builtin:`,
    /// the built-in set, and the config's signatures and feeds]
    #[arg(long = "signatures", short = 's', value_name = "PATH")]
    sources: Vec<PathBuf>,
    /// The config file to take signatures from [default: /etc/sigsieve/sigsieve.toml, if there is one]
    #[arg(long, short, value_name = "FILE", conflicts_with = "sources")]
    config: Option<PathBuf>,
    #[command(flatten)]
    reading: ReadingArgs,
    /// Keep compiled signatures here [default: ~/.cache/sigsieve]
    #[arg(long, value_name = "DIR")]
    cache_dir: Option<PathBuf>,
    /// Compile the signatures afresh, and store nothing
    #[arg(long)]
    no_cache: bool,
}

#[derive(clap::Args)]
pub struct OutputArgs {
    /// Print one JSON object for each file, clean ones too, and nothing else
    #[arg(long)]
    pub json: bool,
    /// Report every signature that matches a file, not only the first
    #[arg(long, alias = "allmatch")]
    pub all_matches: bool,
    /// Also list clean and skipped files, and say where in a file each match is
    #[arg(long, short)]
    pub verbose: bool,
    /// Leave out the summary
    #[arg(long)]
    pub no_summary: bool,
    /// Show no progress bar, even on a terminal
    #[arg(long)]
    pub no_progress: bool,
}

#[derive(clap::Args)]
struct LimitArgs {
    /// How deep containers may nest
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_depth)]
    max_depth: usize,
    /// How many members one file may hold, at all depths
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_members)]
    max_members: u64,
    /// How many times its own size a file may expand to
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_ratio)]
    max_ratio: u64,
    /// How much one file may expand to in all
    #[arg(long, value_name = "SIZE", value_parser = parse_size, default_value = size(Limits::default().max_expanded))]
    max_expanded: u64,
    /// How much may be kept of streams and members that have to be read twice
    #[arg(long, value_name = "SIZE", value_parser = parse_size, default_value = size(Limits::default().max_spool))]
    max_spool: u64,
    /// How much memory the decompressors of one file may ask for together
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    #[arg(default_value = size(Limits::default().max_decoder_memory))]
    max_decoder_memory: u64,
    /// How much memory the scan of one file may take in all [default: 512MiB more than --max-decoder-memory]
    #[arg(long, value_name = "SIZE", value_parser = BudgetSettings::parse_memory)]
    max_scan_memory: Option<u64>,
    /// How long unpacking one file may take; its whole scan gets a second more for each MiB
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    #[arg(default_value = format!("{}s", Limits::default().max_time.as_secs()))]
    max_time: Duration,
    /// How many blocks may be hashed to derive the keys of one file from passwords
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_key_rounds)]
    max_key_rounds: u64,
}

impl Args {
    pub fn signatures(&self) -> anyhow::Result<Signatures> {
        let SignatureArgs { sources, config, reading, cache_dir, no_cache } = &self.signatures;
        let cache_dir = cache_dir.clone().or_else(default_cache_dir).filter(|_| !no_cache);
        Signatures::choose(reading.load_options(sources, cache_dir), config.as_deref())
    }

    pub fn budget(&self) -> BudgetSettings {
        BudgetSettings { max_scan_memory: self.limits.max_scan_memory, ..BudgetSettings::default() }
    }

    pub fn scan_options(&self) -> anyhow::Result<ScanOptions> {
        if let Some(directory) = &self.spool_dir {
            ensure!(directory.is_dir(), "--spool-dir: {} is not a directory", escape_path(directory));
        }
        let LimitArgs {
            max_depth,
            max_members,
            max_ratio,
            max_expanded,
            max_spool,
            max_decoder_memory,
            max_time,
            max_key_rounds,
            max_scan_memory: _,
        } = self.limits;
        let defaults = ScanOptions::default();
        Ok(ScanOptions {
            all_matches: self.output.all_matches,
            chunk_size: self.chunk_size.unwrap_or(defaults.chunk_size),
            spool_dir: self.spool_dir.clone(),
            passwords: self.password_file.as_ref().map(Password::read_list).transpose()?.unwrap_or_default(),
            limits: Limits {
                max_depth,
                max_members,
                max_ratio,
                max_expanded,
                max_spool,
                max_decoder_memory,
                max_time,
                max_key_rounds,
            },
            ..defaults
        })
    }

    pub fn inputs(&self, excludes: &Excludes) -> anyhow::Result<Inputs> {
        let (stdin, mut paths): (Vec<_>, Vec<_>) =
            self.paths.iter().cloned().partition(|path| path.as_os_str() == STDIN);
        let mut excluded = Vec::new();
        if let Some(list) = &self.files_from {
            ensure!(
                stdin.is_empty() || list.as_os_str() != STDIN,
                "standard input cannot be both scanned and read as a list"
            );
            let unreadable = || format!("--files-from: cannot read {}", escape_path(list));
            for path in listed_paths(list).with_context(unreadable)? {
                if excludes.covers(&path) { excluded.push(path) } else { paths.push(path) }
            }
        }
        Ok(Inputs { paths, excluded, stdin: !stdin.is_empty() })
    }
}

pub struct Inputs {
    /// The paths to walk.
    pub paths: Vec<PathBuf>,
    /// The paths of `--files-from` that are in an excluded directory, which no walk would notice.
    pub excluded: Vec<PathBuf>,
    pub stdin: bool,
}
