//! Starting, signals, systemd's notifications, and draining.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use sd_notify::NotifyState;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::{JoinSet, spawn_blocking};

use super::alert::Alerts;
use super::guard::Guard;
use super::http::Token;
use super::listen::{self, Endpoint, Listener};
use super::logging::{self, Output};
use super::service::{Phase, Service};
use super::signatures::Signatures;
use super::watch::Watcher;
use crate::config::Config;
use crate::signature::escape_path;

/// These threads only move bytes; the scans have their own.
const MAX_IO_THREADS: usize = 4;
/// Descriptors for the log, the listeners, a reload and the watcher, besides those of each thread.
const RESERVED_DESCRIPTORS: u64 = 32;
const DESCRIPTORS_PER_THREAD: u64 = 4;
const DESCRIPTORS_PER_WORKER: u64 = 3;
/// A socket, and a spool or a passed file, for each of the two protocols.
const DESCRIPTORS_PER_CONNECTION: u64 = 4;
const MAINTENANCE_PERIOD: Duration = Duration::from_secs(1);
const DRAIN_POLL: Duration = Duration::from_millis(10);

/// The parts that have threads of their own.
#[derive(Default)]
struct Monitors {
    watcher: Option<Watcher>,
    guard: Option<Guard>,
}

/// Runs the daemon until it is told to stop.
pub(crate) fn run(config: Config) -> anyhow::Result<()> {
    config.validate()?;
    crate::os::return_large_blocks(1 << 20);
    crate::os::process::raise_descriptor_limit();
    let log = logging::start(&config)?;
    for warning in config.warnings() {
        tracing::warn!(event = "config_warning", "{warning}");
    }
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(config.thread_count().div_ceil(4).min(MAX_IO_THREADS))
        .thread_stack_size(crate::os::thread::STACK_BYTES)
        .enable_all()
        .build()?;
    let result = runtime.block_on(serve(config, &log));
    // What still runs has outlived the drain, and is safe to cut off at any point.
    runtime.shutdown_timeout(Duration::from_millis(100));
    result
}

async fn serve(config: Config, log: &Output) -> anyhow::Result<()> {
    let mut stop = Stop(signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let (mut hangup, mut user2) = (signal(SignalKind::hangup())?, signal(SignalKind::user_defined2())?);
    // Left alone, this signal would end the process when a spool passes the limit on file size.
    let _too_large = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;
    // Ctrl-Z would stop every program that opens a file, along with the guard.
    let suspend = || signal(SignalKind::from_raw(rustix::process::Signal::TSTP.as_raw()));
    let _suspend = (!config.guard.is_empty()).then(suspend).transpose()?;
    let mut accepting = JoinSet::new();
    let (service, monitors) = tokio::select! {
        started = start(config, &mut accepting) => started?,
        () = stop.asked() => return Ok(()),
    };
    let shared = service.clone();
    let mut reloading =
        tokio::spawn(async move { shared.signatures.keep_current(&shared.config.reload).await });
    tokio::spawn(maintain(service.clone()));
    let watchdog = sd_notify::watchdog_enabled().map(|limit| limit / 3);
    let mut pulse = tokio::time::interval(watchdog.unwrap_or(Duration::from_secs(10)).max(DRAIN_POLL));
    loop {
        tokio::select! {
            () = stop.asked() => break,
            () = service.reached(Phase::Leaving) => break,
            _ = user2.recv() => service.signatures.request_reload(),
            _ = hangup.recv() => {
                log.reopen();
                tokio::task::block_in_place(|| service.read_config_again());
                service.signatures.request_reload();
            }
            _ = pulse.tick() => {
                ensure!(monitors.watcher.as_ref().is_none_or(Watcher::is_alive), "the watcher has failed");
                ensure!(monitors.guard.as_ref().is_none_or(Guard::is_alive), "the guard has failed");
                notify(&[NotifyState::Watchdog]);
            }
            _ = &mut reloading => bail!("reloading has failed"),
            Some(_) = accepting.join_next() => bail!("a listener has failed"),
        }
    }
    tokio::select! {
        () = drain(&service, &monitors, &mut accepting) => {}
        () = stop.asked() => tracing::warn!(event = "drain_cut_short", "told again to stop; not waiting"),
    }
    if let Some(state) = service.state.clone() {
        spawn_blocking(move || state.close()).await?;
    }
    tracing::info!(event = "stopped", "stopped");
    Ok(())
}

async fn maintain(service: Arc<Service>) {
    loop {
        tokio::time::sleep(MAINTENANCE_PERIOD).await;
        let service = service.clone();
        // A panic has been logged, and the next round may do better.
        let _ = spawn_blocking(move || service.maintain()).await;
    }
}

/// What can fail at once comes before the signatures, which can take long.
async fn start(config: Config, accepting: &mut JoinSet<()>) -> anyhow::Result<(Arc<Service>, Monitors)> {
    let token = Token::read(config.clients.http_token_file.as_deref())?;
    let alerts = Alerts::new(&config)?;
    let listeners = listen::bind_all(&config)?;
    let idle = listeners.is_empty() && config.watch.is_empty() && config.guard.is_empty();
    ensure!(
        !idle,
        "there is nothing to do; give --watch, --guard, --socket, --tcp or --http, or a config file"
    );
    let (config, signatures) =
        spawn_blocking(|| Signatures::load(&config).map(|loaded| (config, loaded))).await??;
    let connections = connection_limit(&config, signatures.pool.budget.workers());
    let service = Arc::new(Service::new(config, signatures, alerts, connections));
    let endpoints: Vec<_> = listeners.iter().map(|listener| listener.endpoint.clone()).collect();
    for listener in listeners {
        accepting.spawn(Listener::serve(listener, service.clone(), token.clone()));
    }
    let mut monitors = Monitors::default();
    if !service.config.guard.is_empty() {
        let shared = service.clone();
        monitors.guard = Some(spawn_blocking(|| Guard::start(shared)).await?.context("cannot guard")?);
    }
    if !service.config.watch.is_empty() {
        let shared = service.clone();
        monitors.watcher = Some(spawn_blocking(|| Watcher::start(shared)).await?.context("cannot watch")?);
    }
    service.advance(Phase::Ready);
    announce_ready(&service, &endpoints);
    if let Some(watcher) = &monitors.watcher {
        watcher.sweep_all();
    }
    Ok((service, monitors))
}

fn announce_ready(service: &Service, endpoints: &[Endpoint]) {
    let status = service.status();
    let (signatures, directories) = (status.signatures.count, status.watched_directories);
    let mut summary = format!("signatures: {signatures}, watched directories: {directories}");
    for root in &service.config.guard {
        summary += &format!(", guarded: {}", escape_path(root));
    }
    let (mut socket, mut tcp, mut http) = (None, None, None);
    for endpoint in endpoints {
        let (field, name, place) = match endpoint {
            Endpoint::Socket(path) => (&mut socket, "socket", escape_path(path)),
            Endpoint::Tcp(address) => (&mut tcp, "tcp", address.to_string()),
            Endpoint::Http(address) => (&mut http, "http", address.to_string()),
        };
        summary += &format!(", {name}: {place}");
        field.get_or_insert(place);
    }
    tracing::info!(event = "ready", signatures, directories, socket, tcp, http, "ready ({summary})");
    notify(&[NotifyState::Ready]);
}

/// Takes all the descriptors allowed, and admits no more clients than they can serve.
fn connection_limit(config: &Config, workers: usize) -> usize {
    let descriptors = crate::os::process::raise_descriptor_limit();
    let for_threads = DESCRIPTORS_PER_THREAD * config.thread_count() as u64;
    let reserved = RESERVED_DESCRIPTORS + for_threads + DESCRIPTORS_PER_WORKER * workers as u64;
    let possible = (descriptors.saturating_sub(reserved) / DESCRIPTORS_PER_CONNECTION).max(2) as usize;
    let wanted = config.clients.max_connections.get();
    if possible < wanted {
        tracing::warn!(
            event = "descriptor_limit",
            "{descriptors} descriptors allow {possible} connections, not {wanted}; raise `ulimit -n` or LimitNOFILE"
        );
    }
    possible.min(wanted)
}

async fn drain(service: &Service, monitors: &Monitors, accepting: &mut JoinSet<()>) {
    tracing::info!(event = "stopping", "stopping once the scans in progress are done");
    service.advance(Phase::Leaving);
    notify(&[NotifyState::Stopping]);
    tokio::time::sleep(service.config.clients.drain_delay).await;
    service.advance(Phase::Draining);
    monitors.watcher.iter().for_each(Watcher::close);
    monitors.guard.iter().for_each(Guard::close);
    let finished = async {
        while accepting.join_next().await.is_some() {}
        while is_busy(service, monitors) {
            tokio::time::sleep(DRAIN_POLL).await;
        }
    };
    if tokio::time::timeout(service.config.clients.drain_timeout, finished).await.is_err() {
        tracing::warn!(event = "drain_cut_short", "work was still in progress after clients.drain_timeout");
    }
}

/// Commands come last, since the others start them.
fn is_busy(service: &Service, monitors: &Monitors) -> bool {
    service.clamd_gate.occupied() + service.http_gate.occupied() > 0
        || monitors.watcher.as_ref().is_some_and(Watcher::is_busy)
        || monitors.guard.as_ref().is_some_and(Guard::is_busy)
        || service.alerts.hook.as_ref().is_some_and(|hook| hook.pending() > 0)
}

/// Does nothing outside systemd. Under it, a lost message shows as a timeout there.
fn notify(state: &[NotifyState]) {
    let _ = sd_notify::notify(state);
}

struct Stop(Signal, Signal);

impl Stop {
    async fn asked(&mut self) {
        tokio::select! {
            _ = self.0.recv() => {}
            _ = self.1.recv() => {}
        }
    }
}
