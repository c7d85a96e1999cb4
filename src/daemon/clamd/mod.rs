//! clamd's protocol. A connection carries one command, or a session of numbered ones.

pub mod command;
mod paths;
mod refusal;
mod reply;
mod wire;

use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::sync::Arc;

use tokio::task::JoinSet;

use self::command::{Command, Mode, Request};
use self::refusal::Refusal;
use self::reply::Reply;
use self::wire::{Broken, Peer, Wire};
use super::alert::Source;
use super::service::{Phase, Service};
use super::upload::{self, Upload};

/// The whole answer to a client for whom there is no place.
pub(super) const BUSY: &str = "Too many connections. ERROR\n";
const TIMED_OUT: &[u8] = b"COMMAND READ TIMED OUT\n";
/// How many scans of one session run at once. Its further commands wait unread.
const MAX_SESSION_SCANS: usize = 8;

/// What a command comes to, once all that belongs to it has been read.
enum Task {
    Say(String),
    Upload(Box<Upload>),
    Descriptor(OwnedFd),
    Path(Mode, PathBuf),
    ReloadAndReport,
    Nothing,
}

struct Connection {
    wire: Wire,
    service: Arc<Service>,
    over_tcp: bool,
    /// Set once what the client sends next cannot be understood.
    refused: bool,
}

/// Serves one connection.
pub(super) async fn serve(client: OwnedFd, service: Arc<Service>, over_tcp: bool) {
    let Ok(wire) = Wire::new(client, service.clone()) else { return };
    let mut connection = Connection { wire, service, over_tcp, refused: false };
    if connection.converse().await == Err(Broken::Stalled) {
        let _ = connection.wire.peer.send(TIMED_OUT).await;
    }
    connection.wire.close(connection.refused).await;
}

impl Connection {
    async fn converse(&mut self) -> Result<(), Broken> {
        let Request { command, terminator, .. } = self.next_request().await?;
        if command != Command::Session {
            let task = self.prepare(command).await?;
            return perform(self.wire.peer.clone(), task, Reply::new(None, terminator)).await;
        }
        let mut scans = JoinSet::new();
        let ending = self.session(&mut scans).await;
        while scans.join_next().await.is_some() {}
        ending
    }

    async fn session(&mut self, scans: &mut JoinSet<Result<(), Broken>>) -> Result<(), Broken> {
        let mut id = 0;
        while !self.refused {
            let Request { command, terminator, .. } = match self.next_request().await {
                // A client that waits for a verdict is not idle.
                Err(Broken::Stalled) if scans.join_next().await.is_some() => continue,
                request => request?,
            };
            id += 1;
            let task = match command {
                Command::End => break,
                _ if fits_in_session(&command) => self.prepare(command).await?,
                _ => self.refuse(Refusal::InSession),
            };
            let immediate = matches!(task, Task::Say(_));
            let performance = perform(self.wire.peer.clone(), task, Reply::new(Some(id), terminator));
            if immediate {
                performance.await?;
            } else {
                scans.spawn(performance);
            }
            while scans.try_join_next().is_some() {}
            if scans.len() >= MAX_SESSION_SCANS {
                scans.join_next().await;
            }
        }
        Ok(())
    }

    async fn next_request(&mut self) -> Result<Request, Broken> {
        tokio::select! {
            biased;
            request = self.wire.request() => request,
            () = self.service.last_call() => Err(Broken::Closed),
        }
    }

    fn refuse(&mut self, refusal: Refusal) -> Task {
        refusal.record(&self.service.metrics, &self.wire.peer.name());
        self.refused = refusal.ends_connection();
        Task::Say(refusal.reply().into())
    }

    async fn prepare(&mut self, command: Command) -> Result<Task, Broken> {
        let service = self.service.clone();
        let settings = &service.config.clamd;
        Ok(match command {
            Command::Ping => Task::Say("PONG".into()),
            Command::Version => {
                Task::Say(crate::clamav_answer::version(service.signatures.current().daily()))
            }
            Command::VersionCommands => {
                Task::Say(reply::version_commands(service.signatures.current().daily()))
            }
            Command::Stats => Task::Say(reply::stats(&service)),
            Command::Status => Task::Say(status(&service)),
            Command::ReloadWait => Task::ReloadAndReport,
            Command::Reload => {
                service.signatures.request_reload();
                Task::Say("RELOADING".into())
            }
            Command::Shutdown if settings.allow_shutdown => {
                service.advance(Phase::Leaving);
                Task::Nothing
            }
            Command::Shutdown => self.refuse(Refusal::Shutdown),
            Command::Retired => Task::Nothing,
            Command::Instream => self.receive_stream().await?,
            Command::Fildes => match self.wire.descriptor().await? {
                Some(descriptor) => Task::Descriptor(descriptor),
                None => self.refuse(Refusal::NoDescriptor),
            },
            Command::Scan(..) if self.over_tcp && !settings.allow_paths_over_tcp => {
                self.refuse(Refusal::PathOverTcp)
            }
            Command::Scan(mode, path) => Task::Path(mode, path),
            Command::TooLong => self.refuse(Refusal::TooLong),
            Command::Session | Command::End | Command::Unknown => self.refuse(Refusal::Unknown),
        })
    }

    async fn receive_stream(&mut self) -> Result<Task, Broken> {
        let mut upload = Box::new(Upload::new(&self.service, Source::Socket));
        loop {
            let mut left = self.wire.chunk_length().await?;
            if left == 0 {
                return Ok(Task::Upload(upload));
            }
            if !upload.has_room_for(left as u64) {
                return Ok(self.refuse(Refusal::StreamSize));
            }
            while left > 0 {
                let bytes = self.wire.bytes(left).await?;
                left -= bytes.len();
                upload.push(bytes).await;
            }
        }
    }
}

fn fits_in_session(command: &Command) -> bool {
    use Command::{Fildes, Instream, Ping, Scan, Stats, Status, Version, VersionCommands};
    matches!(
        command,
        Ping | Version | VersionCommands | Stats | Status | Instream | Fildes | Scan(Mode::First, _)
    )
}

fn status(service: &Service) -> String {
    serde_json::to_string(&service.status()).unwrap_or_default()
}

/// Does the task and sends its reply. If the client leaves first, the task is dropped, and so cancelled.
async fn perform(peer: Arc<Peer>, task: Task, mut reply: Reply) -> Result<(), Broken> {
    let service = &peer.service;
    let work = async {
        match task {
            Task::Say(text) => reply.line(&text),
            Task::Upload(upload) => {
                let report = upload.finish().await;
                reply.verdict(upload::NAME.as_bytes(), &report, false, &service.config.clamd);
            }
            Task::Descriptor(descriptor) => paths::scan_descriptor(service, descriptor, &mut reply).await,
            Task::Path(mode, path) => paths::scan_path(&peer, mode, path, &mut reply).await?,
            Task::ReloadAndReport => {
                tokio::task::block_in_place(|| service.read_config_again());
                service.signatures.reload_now().await;
                reply.line(&status(service));
            }
            Task::Nothing => {}
        }
        peer.send(&reply.bytes).await
    };
    tokio::select! {
        biased;
        sent = work => sent,
        () = peer.gone() => Err(Broken::Closed),
    }
}
