//! Where each kind of line goes: standard output, standard error, the log, or nowhere.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;

use anyhow::Context;

use super::command_line::CommandLine;
use crate::cli::tell;
use crate::signature::escape_path;

pub struct Output {
    is_quiet: bool,
    errors_to_stdout: bool,
    log: Option<File>,
    is_open: bool,
}

impl Output {
    pub fn new(line: &CommandLine) -> anyhow::Result<Self> {
        let open = |path: std::path::PathBuf| {
            let log = File::options().append(true).create(true).mode(0o640).open(&path);
            log.with_context(|| format!("Failed to open log file {}", escape_path(&path)))
        };
        let log = line.path("log").map(open).transpose()?;
        let mut output = Self {
            is_quiet: line.is_on("quiet"),
            errors_to_stdout: line.is_on("stdout"),
            log,
            is_open: true,
        };
        output.log(format!("\n{}\n", "-".repeat(79)).as_bytes());
        Ok(output)
    }

    /// Whether results still reach their reader.
    pub fn is_open(&self) -> bool {
        self.is_open
    }

    /// A result that is printed and logged.
    pub fn result(&mut self, line: &[u8]) {
        self.unlogged(line);
        self.log(line);
    }

    /// A result that is only printed.
    pub fn unlogged(&mut self, line: &[u8]) {
        if !self.is_quiet {
            self.print(line);
        }
    }

    pub fn summary(&mut self, text: &str) {
        self.result(text.as_bytes());
    }

    pub fn warning(&mut self, text: &[u8]) {
        let line = [b"WARNING: ", text].concat();
        if !self.is_quiet {
            self.complain(&line);
        }
        self.log(&line);
    }

    pub fn error(&mut self, text: &[u8]) {
        let line = [b"ERROR: ", text].concat();
        self.complain(&line);
        self.log(&line);
    }

    /// A warning that clamscan does not give. It stays off standard output, which scripts parse, and no
    /// flag hides it.
    pub fn caveat(&mut self, text: &[u8]) {
        let line = [b"WARNING: ", text].concat();
        to_stderr(&line);
        self.log(&line);
    }

    pub fn note(&self, text: &str) {
        if !self.is_quiet {
            tell(format_args!("note: {text}"));
        }
    }

    fn complain(&mut self, line: &[u8]) {
        if self.errors_to_stdout { self.print(line) } else { to_stderr(line) }
    }

    fn print(&mut self, line: &[u8]) {
        self.is_open = self.is_open && io::stdout().write_all(&[line, b"\n"].concat()).is_ok();
    }

    fn log(&mut self, line: &[u8]) {
        if let Some(Err(error)) = self.log.as_mut().map(|log| log.write_all(&[line, b"\n"].concat())) {
            tell(format_args!("ERROR: cannot write to the log: {error}"));
            self.log = None;
        }
    }
}

pub fn to_stderr(line: &[u8]) {
    io::stderr().write_all(&[line, b"\n"].concat()).ok();
}
