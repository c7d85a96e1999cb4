//! What runs inside a worker: it confines itself, and then scans what it is given until the supervisor hangs up.

mod channel;
mod confine;
#[cfg(debug_assertions)]
mod faults;
mod host;
mod log;
#[cfg(all(
    target_endian = "little",
    any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "riscv64")
))]
mod seccomp;
#[cfg(not(all(
    target_endian = "little",
    any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "riscv64")
)))]
mod seccomp {
    pub fn install() -> anyhow::Result<()> {
        anyhow::bail!("there is no filter for this processor")
    }
}
mod serve;

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::process::ExitCode;
use std::sync::Arc;

use rustix::process::Signal;

use self::channel::Channel;
use self::host::AskingHost;
use self::serve::Server;
use super::protocol::{Reply, Request};
use crate::os::{self, board::Board};
use crate::scan::Cancel;

/// Turns on the faults of a debug build. A release build has none.
pub const FAULTS_VARIABLE: &str = "SIGSIEVE_TEST_FAULTS";

/// Requests come on standard input, and replies leave by standard output.
pub fn run_process() -> ExitCode {
    match serve_standard_streams() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "{error}");
            ExitCode::FAILURE
        }
    }
}

fn serve_standard_streams() -> io::Result<()> {
    os::process::close_inherited();
    // A signal to the whole group is meant for the supervisor, which lets scans finish first.
    os::process::ignore(&[Signal::INT, Signal::TERM, Signal::HUP, Signal::USR1, Signal::USR2, Signal::XFSZ]);
    let requests = io::stdin().as_fd().try_clone_to_owned()?;
    let replies = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    let channel = Arc::new(Channel::new(requests, replies));
    let Some(Request::Start(setup)) = channel.receive()? else {
        return Err(io::Error::other("only sigsieve itself starts a worker"));
    };
    // What a dependency prints must not be taken for a reply.
    rustix::stdio::dup2_stdout(io::stderr())?;
    // Without this, a worker still ends with its supervisor unless it hangs.
    let _ = os::process::die_with(io::stderr().as_fd());
    let _ = rustix::thread::set_name(c"sigsieve-worker");
    os::return_large_blocks(if setup.frugal { 1 << 20 } else { 4 << 20 });
    let board = Arc::new(Board::open(&channel.file()?)?);
    os::host::install(Box::new(AskingHost { channel: channel.clone(), board: board.clone() }));
    log::forward(&channel, setup.console);
    let confinement = confine::apply(&setup);
    let was_expected = |mechanism| setup.expected.as_ref().is_some_and(|expected| expected.has(mechanism));
    if let Some((mechanism, cause)) =
        confinement.missing.iter().find(|(mechanism, _)| was_expected(*mechanism))
    {
        return Err(io::Error::other(format!("cannot apply {}: {cause}", mechanism.as_str())));
    }
    channel.send(&Reply::Ready(confinement))?;
    Server::new(channel, board, Cancel::new(), setup.spare_bytes as usize).run()
}

/// The same work with no containment, for where no process can be started.
pub fn run_thread(requests: OwnedFd, replies: File, board: Arc<Board>, cancel: Cancel) {
    // The supervisor sees the pipe close, and has no use for the reason.
    let _ = Server::new(Arc::new(Channel::new(requests, replies)), board, cancel, 0).run();
}
