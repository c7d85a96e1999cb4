//! The signatures in use, and their replacement.
//!
//! A scan holds the set that it started with. A new set is published only once it has loaded
//! whole, so a fault in a source changes nothing but the log and the status.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use arc_swap::ArcSwap;
use tokio::sync::watch;
use tokio::task::block_in_place;

use super::sources::Sources;
use crate::config::{Config, Reload};
use crate::load::{self, Coverage, Digest, Fingerprint, LoadOptions, Loaded, SourceDate};
use crate::os::thread::lock;
use crate::scan::ScanOptions;
use crate::signature::{Password, Problem, Release};
use crate::worker::{Pool, Supervisor};

/// How long changed sources must hold still before they are read.
const SETTLE: Duration = Duration::from_millis(500);
/// A failed load may have lacked only memory or descriptors, so it is tried again, ever more rarely.
const FIRST_RETRY: Duration = Duration::from_secs(2);
const LAST_RETRY: Duration = Duration::from_secs(600);
/// How many of a failed load's errors are told.
const TOLD_ERRORS: usize = 5;

/// One loaded set.
pub struct Set {
    pub scanner: Supervisor,
    /// Counts from 1, and goes up when the sources have changed.
    pub generation: u64,
    pub digest: Digest,
    pub unsupported: u64,
    /// When its newest source was written.
    pub dated: SystemTime,
    pub dates: Vec<SourceDate>,
    loaded_with: LoadOptions,
    fingerprint: Fingerprint,
    coverage: Coverage,
}

impl Set {
    pub fn count(&self) -> u64 {
        self.scanner.database().signature_count()
    }

    /// The ClamAV release that clamd would name.
    pub fn daily(&self) -> Option<&Release> {
        self.scanner.database().releases().iter().find(|release| release.name == "daily")
    }
}

/// How reloading has gone.
#[derive(Clone, Default)]
pub struct History {
    pub succeeded: u64,
    pub failed: u64,
    /// Why the last reload failed, if it did.
    pub error: Option<String>,
    /// How many requests had been made when the last reload began.
    answered: u64,
}

/// The sources as the last load saw them, whether or not it worked.
struct Attempt {
    fingerprint: Fingerprint,
    included: Vec<PathBuf>,
    retry: Option<(Instant, Duration)>,
}

pub struct Signatures {
    /// The workers, which every set shares.
    pub pool: Arc<Pool>,
    sources: ArcSwap<Sources>,
    cache_dir: Option<PathBuf>,
    password_file: Option<PathBuf>,
    current: ArcSwap<Set>,
    attempt: Mutex<Attempt>,
    requests: watch::Sender<u64>,
    history: watch::Sender<History>,
}

impl Signatures {
    pub fn load(config: &Config) -> anyhow::Result<Self> {
        let passwords =
            config.password_file.as_ref().map(Password::read_list).transpose()?.unwrap_or_default();
        let sources = Sources::new(config, &[]);
        let options = sources.present();
        let loaded = load::load(&options)?;
        log_warnings(&loaded);
        let scan = ScanOptions {
            all_matches: config.all_matches,
            limits: config.limits.clone(),
            sha256: true,
            passwords,
            ..ScanOptions::default()
        };
        let pool = super::containment::start(config, &scan);
        Ok(Self {
            current: ArcSwap::from_pointee(new_set(&pool, &sources, &options, &loaded, scan, 1)),
            pool,
            sources: ArcSwap::from_pointee(sources),
            cache_dir: options.cache_dir,
            password_file: config.password_file.clone(),
            attempt: Mutex::new(Attempt {
                fingerprint: loaded.fingerprint,
                included: loaded.included,
                retry: None,
            }),
            requests: watch::Sender::new(0),
            history: watch::Sender::default(),
        })
    }

    pub fn current(&self) -> Arc<Set> {
        self.current.load_full()
    }

    pub fn history(&self) -> History {
        self.history.borrow().clone()
    }

    pub fn cache_dir(&self) -> Option<&PathBuf> {
        self.cache_dir.as_ref()
    }

    pub fn sources(&self) -> Arc<Sources> {
        self.sources.load_full()
    }

    /// Has the next reload use the signatures that `config` names.
    pub fn reconfigure(&self, config: &Config) {
        self.sources.store(Arc::new(Sources::new(config, &self.current().loaded_with.sources)));
    }

    /// Asks for a reload. Requests made while one runs are answered together by the next.
    pub fn request_reload(&self) {
        self.requests.send_modify(|count| *count += 1);
    }

    /// Asks for a reload, and waits for it to end.
    pub async fn reload_now(&self) {
        self.request_reload();
        let ticket = *self.requests.borrow();
        let _ = self.history.subscribe().wait_for(|history| history.answered >= ticket).await;
    }

    /// Reloads on request and when the sources change, for ever.
    pub async fn keep_current(&self, settings: &Reload) {
        let mut requests = self.requests.subscribe();
        let mut replaced = Vec::new();
        loop {
            let answered = self.history.borrow().answered;
            let request = requests.wait_for(|count| *count > answered);
            let asked = tokio::time::timeout(settings.check_interval, request).await.is_ok();
            if asked || (settings.automatic && self.is_due().await) {
                replaced.push(Arc::downgrade(&self.current()));
                block_in_place(|| self.reload(asked));
            }
            // An old set is freed by the last scan that uses it, and the allocator then sits on the memory.
            if replaced.extract_if(.., |set| set.strong_count() == 0).count() > 0 {
                block_in_place(crate::os::release_free_memory);
            }
        }
    }

    async fn is_due(&self) -> bool {
        let seen = block_in_place(|| self.look());
        let (tried, retry) = {
            let attempt = lock(&self.attempt);
            (attempt.fingerprint, attempt.retry)
        };
        if seen == tried {
            return retry.is_some_and(|(at, _)| at <= Instant::now());
        }
        tokio::time::sleep(SETTLE).await;
        block_in_place(|| self.look()) == seen
    }

    fn look(&self) -> Fingerprint {
        load::fingerprint(&self.sources().present(), &lock(&self.attempt).included)
    }

    fn reload(&self, asked: bool) {
        let mut history = self.history();
        history.answered = *self.requests.borrow();
        let before = self.look();
        let options = self.sources().present();
        let load = || load::reload(&options, &self.current().coverage);
        let outcome = match std::panic::catch_unwind(std::panic::AssertUnwindSafe(load)) {
            Ok(Ok(loaded)) => Ok(loaded),
            Ok(Err(error)) => Err((explain(&error.problems), Some(error.included))),
            Err(_) => Err(("loading them panicked".to_owned(), None)),
        };
        let mut attempt = lock(&self.attempt);
        match outcome {
            Ok(loaded) => {
                self.publish(&loaded, &options);
                *attempt =
                    Attempt { fingerprint: loaded.fingerprint, included: loaded.included, retry: None };
                (history.succeeded, history.error) = (history.succeeded + 1, None);
            }
            Err((cause, included)) => {
                if asked || history.error.as_ref() != Some(&cause) {
                    tracing::error!(
                        event = "reload_failed",
                        "reload failed, the old signatures stay in use: {cause}"
                    );
                    history.failed += 1;
                }
                let same = attempt.retry.filter(|_| attempt.fingerprint == before);
                let pause = same.map_or(FIRST_RETRY, |(_, pause)| LAST_RETRY.min(pause * 2));
                attempt.included = included.unwrap_or_default();
                (attempt.fingerprint, attempt.retry) = (before, Some((Instant::now() + pause, pause)));
                history.error = Some(cause);
            }
        }
        self.history.send_replace(history);
    }

    fn with_current_passwords(&self, mut options: ScanOptions) -> ScanOptions {
        match self.password_file.as_ref().map(Password::read_list) {
            Some(Ok(passwords)) => options.passwords = passwords,
            Some(Err(error)) => {
                tracing::warn!(event = "signature_warning", "{error}; the old ones stay in use")
            }
            None => {}
        }
        options
    }

    fn publish(&self, loaded: &Loaded, loaded_with: &LoadOptions) {
        self.sources.rcu(|sources| sources.after_loading(loaded_with));
        let old = self.current();
        let changed = loaded.fingerprint != old.fingerprint || *loaded_with != old.loaded_with;
        let options = self.with_current_passwords(old.scanner.options().clone());
        if changed || options != *old.scanner.options() {
            log_warnings(loaded);
            self.current.store(Arc::new(new_set(
                &self.pool,
                &self.sources(),
                loaded_with,
                loaded,
                options,
                old.generation + 1,
            )));
        }
        let (signatures, generation) = (self.current().count(), self.current().generation);
        let note = if changed { "" } else { "; their files are unchanged" };
        tracing::info!(
            event = "reloaded",
            signatures,
            generation,
            changed,
            "reloaded {signatures} signatures{note}"
        );
    }
}

fn new_set(
    pool: &Arc<Pool>,
    sources: &Sources,
    loaded_with: &LoadOptions,
    loaded: &Loaded,
    options: ScanOptions,
    generation: u64,
) -> Set {
    let dates = sources.dates(loaded_with, loaded.database.releases());
    for warning in sources.warnings(&dates) {
        tracing::warn!(event = "signature_warning", "{warning}");
    }
    let (again, coverage) = (loaded_with.clone(), loaded.coverage.clone());
    let reload = Box::new(move || load::reload(&again, &coverage));
    Set {
        scanner: Supervisor::new(pool.clone(), loaded.database.clone(), reload, options),
        generation,
        digest: loaded.digest,
        unsupported: loaded.counts.total_unsupported(),
        dated: loaded.newest_source.unwrap_or_else(SystemTime::now),
        dates,
        loaded_with: loaded_with.clone(),
        fingerprint: loaded.fingerprint,
        coverage: loaded.coverage.clone(),
    }
}

fn log_warnings(loaded: &Loaded) {
    for warning in loaded.problems.iter().map(Problem::one_line).chain(loaded.counts.unsupported_summary()) {
        tracing::warn!(event = "signature_warning", "{warning}");
    }
}

fn explain(errors: &[Problem]) -> String {
    errors.iter().take(TOLD_ERRORS).map(Problem::one_line).collect::<Vec<_>>().join(" | ")
}
