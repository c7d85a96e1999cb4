//! `sigsieve status` and `sigsieve reload`: ask the running daemon, over its clamd socket.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, bail};

use super::{counted, tell};
use crate::config::{Config, SYSTEM_SOCKET, parse_address, user_socket};
use crate::daemon::awaited_warning;
use crate::daemon::status::{Health, Status, WorkerStatus};
use crate::signature::{escape, escape_message, escape_path};

const STATUS_TIMEOUT: Duration = Duration::from_secs(30);
/// A reload may have millions of signatures to compile.
const RELOAD_TIMEOUT: Duration = Duration::from_secs(600);
const MAX_REPLY_BYTES: u64 = 16 << 20;
/// The daemon runs, but has a gap in its cover or a fault in its signatures or config.
const EXIT_DEGRADED: u8 = 1;

#[derive(clap::Args)]
pub struct Args {
    /// The daemon's config file [default: /etc/sigsieve/sigsieve.toml, if there is one]
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The daemon's Unix socket [default: the config file's, the user's or the service's]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// The daemon's clamd address, instead of a Unix socket
    #[arg(long, value_name = "ADDR", value_parser = parse_address, conflicts_with = "socket")]
    tcp: Option<SocketAddr>,
    /// Print the status as one JSON object
    #[arg(long)]
    json: bool,
}

pub fn status(args: &Args) -> anyhow::Result<ExitCode> {
    let status = args.ask("STATUS", STATUS_TIMEOUT)?;
    args.print(&status, &describe(&status))?;
    Ok(if status.status == Health::Ok { ExitCode::SUCCESS } else { EXIT_DEGRADED.into() })
}

pub fn reload(args: &Args) -> anyhow::Result<ExitCode> {
    let status = args.ask("RELOADWAIT", RELOAD_TIMEOUT)?;
    if let Some(cause) = &status.signatures.error {
        bail!("the reload failed, and the old signatures stay in use: {cause}");
    }
    if let Some(cause) = &status.config.error {
        bail!("the config cannot be read, and the old settings stay in use: {cause}");
    }
    restart_needed(&status).iter().for_each(|line| tell(format_args!("warning: {}", escape_message(line))));
    args.print(&status, &[format!("reloaded {}", counted(status.signatures.count, "signature"))])?;
    Ok(ExitCode::SUCCESS)
}

impl Args {
    fn ask(&self, command: &str, timeout: Duration) -> anyhow::Result<Status> {
        let (socket, tcp) = match (&self.socket, self.tcp) {
            (None, None) => Config::read(self.config.as_deref())
                .map(|config| (config.socket, config.tcp.first().copied()))?,
            (socket, tcp) => (socket.clone(), tcp),
        };
        let (place, reply) = match (socket, tcp) {
            (None, Some(address)) => (address.to_string(), ask_tcp(address, command, timeout)),
            (socket, _) => {
                let usual =
                    || user_socket().filter(|path| path.exists()).unwrap_or_else(|| SYSTEM_SOCKET.into());
                let path = socket.unwrap_or_else(usual);
                (escape_path(&path), ask_unix(&path, command, timeout))
            }
        };
        let reply = reply.map_err(|error| {
            let remedy = match error.kind() {
                io::ErrorKind::PermissionDenied => "join the socket's group, or ask as root",
                io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut => "it may still be loading signatures",
                _ => "start it, or name its socket with --socket",
            };
            anyhow::anyhow!("no answer from a daemon at {place}: {error}; {remedy}")
        })?;
        serde_json::from_slice(&reply).ok().with_context(|| {
            format!("{place} answered `{}`, not a status", escape(reply[..reply.len().min(80)].trim_ascii()))
        })
    }

    fn print(&self, status: &Status, lines: &[String]) -> anyhow::Result<()> {
        let lines: Vec<_> = lines.iter().map(|line| escape_message(line)).collect();
        let text = if self.json { serde_json::to_string(status)? } else { lines.join("\n") };
        Ok(writeln!(io::stdout(), "{text}")?)
    }
}

fn ask_unix(path: &Path, command: &str, timeout: Duration) -> io::Result<Vec<u8>> {
    let stream = UnixStream::connect(path)?;
    stream.set_read_timeout(Some(timeout))?;
    exchange(stream, command)
}

fn ask_tcp(address: SocketAddr, command: &str, timeout: Duration) -> io::Result<Vec<u8>> {
    let stream = TcpStream::connect_timeout(&address, STATUS_TIMEOUT)?;
    stream.set_read_timeout(Some(timeout))?;
    exchange(stream, command)
}

fn exchange(mut stream: impl Read + Write, command: &str) -> io::Result<Vec<u8>> {
    stream.write_all(format!("n{command}\n").as_bytes())?;
    let mut reply = Vec::new();
    stream.take(MAX_REPLY_BYTES).read_to_end(&mut reply)?;
    Ok(reply)
}

fn describe(status: &Status) -> Vec<String> {
    let signatures = &status.signatures;
    let health = if status.status == Health::Ok { "ok" } else { "degraded" };
    let readiness = if status.ready { "" } else { ", not ready" };
    let daily = signatures.daily_version.map(|version| format!(", daily {version}")).unwrap_or_default();
    let scans: Vec<_> = status.scans.iter().map(|(verdict, count)| format!("{count} {verdict}")).collect();
    let mut lines = vec![
        format!("status:      {health}{readiness}"),
        format!(
            "daemon:      {}, process {}, up {}",
            status.version,
            status.pid,
            span(status.uptime_seconds)
        ),
        format!("signatures:  {}{daily}, {} old", signatures.count, span(signatures.age_seconds)),
        format!("scans:       {} ({})", scans.join(", "), indicatif::HumanBytes(status.bytes_scanned)),
        format!("directories: {} watched", status.watched_directories),
        format!("queue:       {}", status.queue_depth),
        format!("connections: {}", status.connections),
    ];
    lines.extend(status.guarded.iter().map(|root| format!("guarded:     {root}")));
    if status.cached > 0 {
        lines.push(format!("cached:      {} of the clean verdicts", status.cached));
    }
    lines.extend(status.workers.iter().flat_map(describe_workers));
    let refused = status.refused_commands.iter().filter(|(_, count)| **count > 0);
    lines.extend(
        refused.map(|(reason, count)| format!("refused:     {count} {reason}; the log has the remedy")),
    );
    let sources = signatures.sources.iter();
    lines.extend(
        sources.map(|source| format!("source:      {}, {} old", source.name, span(source.age_seconds))),
    );
    lines.extend(signatures.sources.iter().filter_map(|source| source.warning()));
    lines.extend(signatures.awaited.iter().map(|source| awaited_warning(source)));
    lines.extend(restart_needed(status));
    lines.extend(status.config.error.iter().map(|cause| format!("config failed: {cause}")));
    lines.extend(signatures.error.iter().map(|cause| format!("reload failed: {cause}")));
    lines.extend(status.gaps.iter().map(|gap| format!("gap: {}: {}", gap.path, gap.cause)));
    lines
}

fn describe_workers(workers: &WorkerStatus) -> [String; 2] {
    let lost = workers.lost.iter().filter(|&(_, &count)| count > 0);
    let lost: String = lost.map(|(cause, count)| format!(", {count} lost ({cause})")).collect();
    [
        format!("workers:     {} of at most {}, {} busy{lost}", workers.running, workers.max, workers.busy),
        format!("confinement: {}", workers.warning.as_deref().unwrap_or("complete")),
    ]
}

fn restart_needed(status: &Status) -> Option<String> {
    let keys = &status.config.restart_needed;
    (!keys.is_empty()).then(|| format!("a restart is needed to apply {}", keys.join(", ")))
}

fn span(seconds: u64) -> String {
    indicatif::HumanDuration(Duration::from_secs(seconds)).to_string()
}
