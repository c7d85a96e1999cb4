//! Binds the sockets, or takes them from systemd, and accepts clients until the daemon drains.

use std::fs::{self, Permissions};
use std::io;
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use rustix::io::Errno;
use rustix::net::{self, AddressFamily, SendFlags, SocketAddrUnix, SocketFlags, SocketType, sockopt};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::service::{Phase, Service};
use super::{clamd, http};
use crate::config::{Config, user_socket};
use crate::os::files::Identity;
use crate::signature::escape_path;

const BACKLOG: i32 = 4096;
const FLAGS: SocketFlags = SocketFlags::CLOEXEC.union(SocketFlags::NONBLOCK);
/// The pause after a failed accept, as when descriptors run out. Clients wait in the backlog.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// Where a listener is, and so what it speaks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Endpoint {
    Socket(PathBuf),
    Tcp(SocketAddr),
    Http(SocketAddr),
}

pub struct Listener {
    pub endpoint: Endpoint,
    socket: AsyncFd<OwnedFd>,
    /// The socket file, if this process made it.
    created: Option<Identity>,
}

/// Every listener: those that systemd passed, and the configured ones that it did not.
pub fn bind_all(config: &Config) -> anyhow::Result<Vec<Listener>> {
    let passed =
        crate::daemon::os::take_listen_fds().context("cannot take the sockets that systemd passed")?;
    let mut listeners = passed.into_iter().map(|fd| adopt(fd, config)).collect::<anyhow::Result<Vec<_>>>()?;
    let tcp = config.tcp.iter().copied().map(Endpoint::Tcp);
    let wanted = config.socket.clone().map(Endpoint::Socket).into_iter().chain(tcp);
    for endpoint in wanted.chain(config.http.map(Endpoint::Http)) {
        if !listeners.iter().any(|listener| listener.serves(&endpoint)) {
            listeners.push(match endpoint {
                Endpoint::Socket(path) => {
                    bind_unix(&path, config.clamd.socket_mode, config.clamd.socket_group.as_deref())
                        .with_context(|| format!("cannot listen on {}", escape_path(&path)))?
                }
                Endpoint::Tcp(address) => bind_tcp(address, Endpoint::Tcp, &config.tcp)?,
                Endpoint::Http(address) => bind_tcp(address, Endpoint::Http, &[])?,
            });
        }
    }
    if !listeners.iter().any(|listener| matches!(listener.endpoint, Endpoint::Socket(_))) {
        // Only a convenience: another of the user's daemons may have it.
        listeners.extend(user_socket().and_then(|path| bind_unix(&path, 0o600, None).ok()));
    }
    Ok(listeners)
}

fn adopt(socket: OwnedFd, config: &Config) -> anyhow::Result<Listener> {
    let listening = sockopt::socket_acceptconn(&socket).unwrap_or(false);
    ensure!(
        listening,
        "systemd passed something other than a listening socket; use ListenStream and Accept=no"
    );
    rustix::io::ioctl_fionbio(&socket, true)?;
    let address = net::getsockname(&socket)?;
    let endpoint = match SocketAddr::try_from(address.clone()) {
        Ok(address) if config.http == Some(address) => Endpoint::Http(address),
        Ok(address) => Endpoint::Tcp(address),
        Err(_) => {
            let unix = SocketAddrUnix::try_from(address)
                .context("systemd passed a socket that is not TCP or Unix")?;
            Endpoint::Socket(unix.path().unwrap_or_default().to_string_lossy().into_owned().into())
        }
    };
    Ok(Listener::new(endpoint, socket, None)?)
}

/// `[::]` also takes IPv4 clients, unless one of its `siblings` has the same port for them.
fn bind_tcp(
    address: SocketAddr,
    endpoint: fn(SocketAddr) -> Endpoint,
    siblings: &[SocketAddr],
) -> anyhow::Result<Listener> {
    let bind = || {
        let family = if address.is_ipv4() { AddressFamily::INET } else { AddressFamily::INET6 };
        let socket = net::socket_with(family, SocketType::STREAM, FLAGS, None)?;
        sockopt::set_socket_reuseaddr(&socket, true)?;
        if address.is_ipv6() && siblings.iter().any(|other| other.is_ipv4() && other.port() == address.port())
        {
            sockopt::set_ipv6_v6only(&socket, true)?;
        }
        net::bind(&socket, &address)?;
        net::listen(&socket, BACKLOG)?;
        let socket = std::net::TcpListener::from(socket);
        Listener::new(endpoint(socket.local_addr()?), socket.into(), None)
    };
    bind().with_context(|| format!("cannot listen on {address}"))
}

fn bind_unix(path: &Path, mode: u32, group: Option<&str>) -> anyhow::Result<Listener> {
    let group = group.map(crate::daemon::os::group_id).transpose().context("clamd.socket_group")?;
    let address = SocketAddrUnix::new(path).context("a socket's path can have at most 107 bytes")?;
    let parent = path.parent().unwrap_or(path);
    fs::create_dir_all(parent).context("cannot make its directory")?;
    // Two daemons that start together must not each take the other's new socket for a stale one.
    let _turn = fs::File::open(parent).inspect(take_turn);
    remove_if_stale(path, &address)?;
    let socket = net::socket_with(AddressFamily::UNIX, SocketType::STREAM, FLAGS, None)?;
    net::bind(&socket, &address)?;
    if group.is_some() {
        std::os::unix::fs::lchown(path, None, group)
            .context("the daemon's user is not in clamd.socket_group")?;
    }
    // Nobody can connect before `listen`, so the mode is never too wide.
    fs::set_permissions(path, Permissions::from_mode(mode))?;
    net::listen(&socket, BACKLOG)?;
    let created = Identity::from(&path.symlink_metadata()?);
    Ok(Listener::new(Endpoint::Socket(path.to_owned()), socket, Some(created))?)
}

/// Anyone can lock a shared directory, so this waits only a second.
fn take_turn(directory: &fs::File) {
    for _ in 0..100 {
        match directory.try_lock() {
            Err(fs::TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(10)),
            _ => return,
        }
    }
}

fn remove_if_stale(path: &Path, address: &SocketAddrUnix) -> anyhow::Result<()> {
    let Ok(metadata) = path.symlink_metadata() else { return Ok(()) };
    ensure!(metadata.file_type().is_socket(), "it exists and is not a socket; choose another path");
    let probe = net::socket_with(AddressFamily::UNIX, SocketType::STREAM, FLAGS, None)?;
    match net::connect(&probe, address) {
        Err(Errno::CONNREFUSED) => Ok(fs::remove_file(path)?),
        Err(Errno::ACCESS) => bail!("it is another user's socket, which may be in use; choose another path"),
        _ => bail!("another process is listening there; stop it, or choose another path"),
    }
}

impl Listener {
    fn new(endpoint: Endpoint, socket: OwnedFd, created: Option<Identity>) -> io::Result<Self> {
        Ok(Self { endpoint, socket: crate::daemon::os::register(socket, Interest::READABLE)?, created })
    }

    fn serves(&self, wanted: &Endpoint) -> bool {
        match (&self.endpoint, wanted) {
            // `/var/run` is a link to `/run`.
            (Endpoint::Socket(own), Endpoint::Socket(other)) => {
                own.canonicalize().is_ok_and(|own| other.canonicalize().is_ok_and(|other| own == other))
            }
            (own, other) => own == other,
        }
    }

    /// Accepts clients until the daemon drains, and then those who have connected already.
    pub async fn serve(self, service: Arc<Service>, token: http::Token) {
        let accept = |socket: &OwnedFd| io::Result::Ok(net::accept_with(socket, FLAGS)?);
        let mut draining = std::pin::pin!(service.reached(Phase::Draining));
        let mut failing = false;
        loop {
            let accepted = tokio::select! {
                biased;
                () = &mut draining => break,
                accepted = self.socket.async_io(Interest::READABLE, accept) => accepted,
            };
            let failed_before = std::mem::replace(&mut failing, accepted.is_err());
            match accepted {
                Ok(client) => self.admit(client, &service, &token).await,
                Err(error) => {
                    if !failed_before {
                        tracing::warn!(event = "accept_failed", "cannot accept a client for now: {error}");
                    }
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            }
        }
        for client in (0..BACKLOG).map_while(|_| accept(self.socket.get_ref()).ok()) {
            self.admit(client, &service, &token).await;
        }
    }

    async fn admit(&self, client: OwnedFd, service: &Arc<Service>, token: &http::Token) {
        let is_http = matches!(self.endpoint, Endpoint::Http(_));
        let over_tcp = !matches!(self.endpoint, Endpoint::Socket(_));
        let (gate, refusal) =
            if is_http { (&service.http_gate, http::BUSY) } else { (&service.clamd_gate, clamd::BUSY) };
        let Some(place) = gate.enter().await else {
            service.metrics.refused_connections.inc();
            // Closing with the request unread would reset the connection, and hide the reply.
            let _ = rustix::io::read(&client, &mut [0; 8192]);
            let _ = net::send(&client, refusal.as_bytes(), SendFlags::NOSIGNAL);
            return;
        };
        if over_tcp {
            let _ = sockopt::set_tcp_nodelay(&client, true);
        }
        let (service, token) = (service.clone(), token.clone());
        tokio::spawn(async move {
            let _place = place;
            if is_http {
                http::serve(client, service, token).await;
            } else {
                clamd::serve(client, service, over_tcp).await;
            }
        });
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let (Endpoint::Socket(path), Some(created)) = (&self.endpoint, self.created)
            && path.symlink_metadata().is_ok_and(|now| Identity::from(&now) == created)
        {
            let _ = fs::remove_file(path);
        }
    }
}
