//! Which signatures `scan` uses when none are named, and what it says about them.

use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::cli::{counted, tell};
use crate::config::Config;
use crate::load::{self, BUILTIN, DEFAULT_MAX_AGE, LoadOptions, Loaded, SourceDate};
use crate::signature::escape_path;

pub struct Signatures {
    pub options: LoadOptions,
    feeds: Vec<PathBuf>,
    max_age: Duration,
    /// Whether the built-in set is all there is, without the user having asked for that.
    is_starter_set: bool,
}

impl Signatures {
    /// With no sources in `options`, those of the config file join the built-in set.
    pub fn choose(options: LoadOptions, config_file: Option<&Path>) -> anyhow::Result<Self> {
        let mut chosen = Self { options, feeds: Vec::new(), max_age: DEFAULT_MAX_AGE, is_starter_set: false };
        if chosen.options.sources.is_empty() {
            chosen.options.sources.push(BUILTIN.into());
            match Config::read(config_file) {
                Ok(config) => chosen.add_configured(&config),
                Err(error) if config_file.is_some() => return Err(error.into()),
                Err(error) => {
                    tell(format_args!("warning: the config's signatures are not used: {}", error.one_line()))
                }
            }
            chosen.is_starter_set = chosen.options.sources.len() == 1;
        }
        Ok(chosen)
    }

    fn add_configured(&mut self, config: &Config) {
        let configured = config.load_options();
        for source in configured.sources.into_iter().filter(|source| source.as_os_str() != BUILTIN) {
            match load::try_reading(&source) {
                Ok(()) if !load::is_awaited(&source) => self.options.sources.push(source),
                Ok(()) => tell(format_args!("warning: {} has no signatures yet", escape_path(&source))),
                Err(error) => tell(format_args!("warning: {} is not used: {error}", escape_path(&source))),
            }
        }
        self.options.detect_pua |= configured.detect_pua;
        self.options.strict |= configured.strict;
        let is_unset = |(name, _): &(String, String)| self.options.defines.iter().all(|(own, _)| own != name);
        let defines: Vec<_> = configured.defines.into_iter().filter(is_unset).collect();
        self.options.defines.extend(defines);
        (self.feeds, self.max_age) = (config.feed_directories(), config.max_signature_age());
    }

    pub fn tell_about(&self, loaded: &Loaded) {
        for problem in &loaded.problems {
            tell(format_args!("warning: {}", problem.one_line()));
        }
        let unlisted = loaded.counts.warnings.saturating_sub(loaded.problems.len() as u64);
        if unlisted > 0 {
            tell(format_args!(
                "warning: {}; `sigsieve check` lists them all",
                counted(unlisted, "more warning")
            ));
        }
        if let Some(summary) = loaded.counts.unsupported_summary() {
            tell(format_args!("note: {summary}; `sigsieve check` has the details"));
        }
        let releases = loaded.database.releases().iter().filter_map(SourceDate::of_release);
        let dates = releases.chain(self.feeds.iter().filter_map(|feed| SourceDate::of_feed(feed)));
        for warning in dates.filter_map(|date| date.age(self.max_age).warning()) {
            tell(format_args!("warning: {warning}"));
        }
        if self.is_starter_set {
            tell(format_args!(
                "note: only the starter set of {} is in use; for more, give -s, or add `signatures` or a [[feed]] \
                 to /etc/sigsieve/sigsieve.toml and run `sigsieve update`",
                counted(loaded.counts.total_loaded(), "built-in signature"),
            ));
        }
    }
}
