//! A streaming virus-signature scanner for TOML, ClamAV and YARA signatures.
//!
//! Compile signatures into a [`Database`], wrap it in a [`Scanner`], and give that files, readers
//! or chunks of bytes. How the bytes are split never changes the [`Report`], memory does not grow
//! with their number, and what was not examined is never [`Verdict::Clean`].
//!
//! ```
//! use std::path::Path;
//!
//! use sigsieve::{ScanOptions, Scanner, Verdict};
//!
//! let database = sigsieve::compile_toml(
//!     r#"
//!     [[signature]]
//!     name = "Test.Marker"
//!     text = "SIEVE-MARK"
//!     "#,
//! )?;
//! let scanner = Scanner::new(database, ScanOptions::default());
//!
//! let mut stream = scanner.stream(Path::new("upload"));
//! stream.feed(b"hello SIEVE-");
//! stream.feed(b"MARK");
//! let report = stream.finish();
//!
//! assert_eq!(report.verdict, Verdict::Infected);
//! assert_eq!(report.detections[0].info.name, "Test.Marker");
//! assert_eq!(report.detections[0].offset, Some(6));
//! # Ok::<(), sigsieve::LoadError>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | Load files and directories of any format, through the compiled cache | [`load()`] |
//! | Compile signatures that are in memory | [`compile_toml`], [`compile_clamav`], [`compile_yara`] |
//! | Scan a file, a buffer or a [`Read`](std::io::Read) | [`Scanner::scan_path`], [`Scanner::scan_bytes`], [`Scanner::scan_reader`] |
//! | Scan trees on several threads | [`Scanner::scan_paths`] |
//! | Scan a tokio `AsyncRead` | [`scan_async`] |
//! | Push bytes as they come | [`Scanner::stream`] |
//! | Search for one byte string | [`matcher`] |
//!
//! # Features
//!
//! All are on by default. With none, the library scans with TOML, ClamAV and hash signatures, and
//! tokio, hyper, clap and notify are not built.
//!
//! | Feature | Adds |
//! |---|---|
//! | `yara` | YARA rules as a source |
//! | `tokio` | `scan_async` |
//! | `cli` | The `sigsieve` command, without `daemon`, `status` and `reload` |
//! | `daemon` | Those three commands. It turns on `cli` and `tokio` |
//!
//! The library scans in the calling process. Only the command puts scans in confined workers.

// The layers below have parts that only the command or the daemon uses.
#![cfg_attr(not(feature = "daemon"), allow(dead_code, unused_imports))]

#[cfg(feature = "tokio")]
mod async_read;
#[cfg(feature = "cli")]
mod clamav_answer;
#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "cli")]
mod config;
#[cfg(feature = "daemon")]
mod daemon;
mod engine;
mod formats;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
mod load;
pub mod matcher;
mod object;
mod os;
#[cfg(feature = "cli")]
mod quarantine;
mod scan;
mod signature;
#[cfg(feature = "cli")]
mod state;
#[cfg(feature = "cli")]
mod update;
#[cfg(feature = "cli")]
mod worker;

#[cfg(feature = "tokio")]
pub use async_read::scan_async;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main as run_command_line;
pub use engine::Database;
pub use load::{
    Counts, LoadError, LoadOptions, Loaded, compile_clamav, compile_toml, compile_yara, default_cache_dir,
    load,
};
pub use scan::{
    Cancel, Cause, Detection, Excludes, Limit, Limits, Reason, Record, Report, ScanOptions, ScanStream,
    Scanner, Verdict, WalkOptions,
};
pub use signature::{Info, Level, MetaValue, Origin, Password, Problem, Severity};
