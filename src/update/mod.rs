//! Fetches feeds of signatures.
//!
//! A new copy is downloaded, checked, unpacked and compiled beside the old one, and takes its place in
//! one rename. So whatever fails, and wherever the process is killed, a feed is whole and loads.

mod bytes;
mod download;
mod proxy;
mod store;
mod unpack;

use std::fs::File;
use std::path::Path;

use anyhow::{Context, bail, ensure};
use sha2::{Digest, Sha256};

pub use self::download::Progress;
use self::download::{Fetched, Validators};
pub use self::store::Store;
use self::store::{Staged, State};
use crate::load::{self, BUILTIN, Feed, FeedLocation, LoadError, LoadOptions};
use crate::signature::{Problem, escape_path};

/// How many of a feed's errors are told.
const TOLD_ERRORS: usize = 3;

#[derive(Debug, PartialEq, Eq)]
pub enum Outcome {
    Current,
    Updated { signatures: u64 },
}

pub struct Updater<'a> {
    pub store: &'a Store,
    /// Everything that the daemon loads, which a new copy must not break.
    pub loading: &'a LoadOptions,
    /// Whether to download although the server would say that nothing has changed.
    pub force: bool,
}

impl Updater<'_> {
    pub fn update(&self, feed: &Feed, progress: &mut dyn Progress) -> anyhow::Result<Outcome> {
        let definition = hex::encode(Sha256::digest(format!("{feed:?}")));
        let old = self.store.intact_state(feed);
        let known = old.as_ref().filter(|old| old.definition == definition && !self.force);
        let staged = self.store.stage(feed)?;
        let validators = match &feed.location {
            FeedLocation::Path(path) => {
                stage_path(feed, path, &staged).with_context(|| escape_path(path))?;
                Validators::default()
            }
            FeedLocation::Url(url) => {
                let sent = known.map(|known| known.validators.clone()).unwrap_or_default();
                match self.stage_url(feed, url, &sent, &staged, progress)? {
                    Some(received) => received,
                    None => return self.store.mark_checked(feed).map(|()| Outcome::Current),
                }
            }
        };
        for stray in load::strays(&staged.files()) {
            std::fs::remove_file(stray)?;
        }
        let state = State { definition, validators, content: store::digest_of_tree(&staged.files())? };
        if old.is_some_and(|old| old.content == state.content) {
            self.store.replace_state(feed, &state)?;
            return self.store.mark_checked(feed).map(|()| Outcome::Current);
        }
        progress.compiling();
        let signatures = self.compile(feed, &staged.files())?;
        self.store.install(feed, staged, &state)?;
        Ok(Outcome::Updated { signatures })
    }

    /// Gives the new validators, or none if the server says that nothing has changed.
    fn stage_url(
        &self,
        feed: &Feed,
        url: &str,
        validators: &Validators,
        staged: &Staged,
        progress: &mut dyn Progress,
    ) -> anyhow::Result<Option<Validators>> {
        if let Some(left) = self.store.time_put_off(feed) {
            bail!("the server asked not to be tried for another {} seconds", left.as_secs() + 1);
        }
        let mut file = staged.scratch_file()?;
        match download::fetch(feed, url, validators, &mut file, progress)? {
            Fetched::NotModified => Ok(None),
            Fetched::PutOff(wait) => {
                self.store.put_off(feed, wait)?;
                bail!("the server is busy, and asked not to be tried for {} seconds", wait.as_secs())
            }
            Fetched::Body(received) => unpack::file(feed, file, staged).map(|()| Some(received)),
        }
    }

    /// Gives the number of signatures, if every file loads whole.
    fn compile(&self, feed: &Feed, files: &Path) -> anyhow::Result<u64> {
        ensure!(
            !load::is_awaited(files),
            "it holds no signature files; if it is one, set `file_name` to a name with the format's ending"
        );
        let explained = |error: LoadError| anyhow::anyhow!(explain(&error.problems, files));
        let load_beside = |others: &[_], strict| {
            let sources = [others, &[files.to_owned()]].concat();
            load::load(&LoadOptions { sources, cache_dir: None, strict, ..self.loading.clone() })
        };
        // A feed may hold only an allow-list, which does not load alone.
        let builtin = load::load(&LoadOptions::default())?.counts.total_loaded();
        let counts = load_beside(&[BUILTIN.into()], true).map_err(explained)?.counts;
        let signatures = counts.total_loaded().saturating_sub(builtin);
        ensure!(signatures + counts.allowed > 0, "it holds no signatures that can be used");
        // Only the names of TOML signatures can clash with those of other sources.
        if has_toml(files) {
            let mut others = self.loading.sources.clone();
            others.retain(|source| *source != self.store.directory(feed) && has_toml(source));
            let alone = LoadOptions { sources: others.clone(), cache_dir: None, ..self.loading.clone() };
            if !others.is_empty() && load::load(&alone).is_ok() {
                load_beside(&others, false).map_err(explained)?;
            }
        }
        Ok(signatures)
    }
}

fn stage_path(feed: &Feed, path: &Path, staged: &Staged) -> anyhow::Result<()> {
    let metadata = path.metadata()?;
    if metadata.is_dir() {
        ensure!(feed.sha256.is_none(), "a folder has no checksum; remove `sha256`");
        return unpack::folder(feed, path, staged);
    }
    ensure!(metadata.is_file(), "it is neither a file nor a folder");
    // The copy is what is checked and unpacked, so the original may change meanwhile.
    let mut copy = staged.scratch_file()?;
    bytes::copy_within(&mut File::open(path)?, &mut copy, feed.max_size)?;
    unpack::file(feed, copy, staged)
}

fn has_toml(source: &Path) -> bool {
    let is_toml = |path: &Path| path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("toml"));
    walkdir::WalkDir::new(source).into_iter().flatten().any(|entry| is_toml(entry.path()))
}

/// The staged folder is gone by the time that anyone reads this, so files are named from within it.
fn explain(errors: &[Problem], files: &Path) -> String {
    let told: Vec<_> = errors.iter().take(TOLD_ERRORS).map(Problem::one_line).collect();
    format!("it does not compile: {}", told.join(" | ").replace(&format!("{}/", escape_path(files)), ""))
}
