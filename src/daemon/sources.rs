//! Which signatures the daemon should have, and which of them have yet to arrive.

use std::path::PathBuf;
use std::time::Duration;

use crate::config::Config;
use crate::load::{self, LoadOptions, SourceAge, SourceDate};
use crate::signature::{Release, escape_path};

#[derive(Clone)]
pub struct Sources {
    configured: LoadOptions,
    feeds: Vec<PathBuf>,
    max_age: Duration,
    /// Folders that an updater has never filled. One that is emptied later is a fault instead.
    awaited: Vec<PathBuf>,
}

impl Sources {
    /// `in_use` are the sources that are loaded now.
    pub fn new(config: &Config, in_use: &[PathBuf]) -> Self {
        let (configured, feeds) = (config.load_options(), config.feed_directories());
        let is_awaited = |source: &&PathBuf| {
            !in_use.contains(source)
                && (load::is_awaited(source) || feeds.contains(source) && !source.exists())
        };
        let mut awaited: Vec<_> = configured.sources.iter().filter(is_awaited).cloned().collect();
        // With no signatures everything would be called clean, so the load must fail.
        if awaited.len() == configured.sources.len() {
            awaited.clear();
        }
        Self { configured, feeds, max_age: config.max_signature_age(), awaited }
    }

    /// What there is to load now.
    pub fn present(&self) -> LoadOptions {
        let is_absent = |source: &PathBuf| !source.exists() || load::is_awaited(source);
        let mut options = self.configured.clone();
        options.sources.retain(|source| !(self.awaited.contains(source) && is_absent(source)));
        options
    }

    pub fn after_loading(&self, loaded: &LoadOptions) -> Self {
        let mut after = self.clone();
        after.awaited.retain(|source| !loaded.sources.contains(source));
        after
    }

    pub fn awaited(&self) -> Vec<String> {
        self.awaited.iter().map(|source| escape_path(source)).collect()
    }

    /// The dates that only a reload changes.
    pub fn dates(&self, loaded: &LoadOptions, releases: &[Release]) -> Vec<SourceDate> {
        let paths = loaded.sources.iter().filter(|source| !self.feeds.contains(source));
        let files = paths.filter_map(|source| SourceDate::of_files(source));
        files.chain(releases.iter().filter_map(SourceDate::of_release)).collect()
    }

    /// `dates`, and those of the feeds, which a check renews without a reload.
    pub fn with_feeds(&self, dates: &[SourceDate]) -> Vec<SourceDate> {
        dates.iter().cloned().chain(self.feeds.iter().filter_map(|feed| SourceDate::of_feed(feed))).collect()
    }

    pub fn age(&self, date: &SourceDate) -> SourceAge {
        date.age(self.max_age)
    }

    /// A line for each source that is awaited or stale.
    pub fn warnings(&self, dates: &[SourceDate]) -> Vec<String> {
        let awaited = self.awaited().into_iter().map(|source| awaited_warning(&source));
        let stale = self.with_feeds(dates).into_iter().filter_map(|date| self.age(&date).warning());
        awaited.chain(stale).collect()
    }
}

pub(crate) fn awaited_warning(source: &str) -> String {
    format!("{source} has no signatures yet; they are loaded once freshclam or `sigsieve update` brings them")
}
