//! Runs the administrator's command for an alert. No shell is involved, and nothing from the
//! alert becomes an argument, so a file's name cannot turn into code.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use rustix::process::{Pid, Signal};
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::{Child, Command};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use crate::config::Actions;
use crate::signature::{escape, escape_path};

const MAX_RUNNING: usize = 4;
const MAX_PENDING: usize = 10_000;
/// How much of a failed command's standard error is logged.
const MAX_COMPLAINT_BYTES: u64 = 1024;
/// Member names come from archives, and the kernel refuses a command with a huge variable.
const MAX_VARIABLE_BYTES: usize = 16 << 10;
/// What systemd says to the daemon alone.
const PRIVATE_VARIABLES: [&str; 6] =
    ["NOTIFY_SOCKET", "LISTEN_FDS", "LISTEN_PID", "LISTEN_FDNAMES", "WATCHDOG_USEC", "WATCHDOG_PID"];

#[derive(Clone)]
pub struct Hook(Arc<Inner>);

struct Inner {
    program: String,
    arguments: Vec<String>,
    timeout: Duration,
    runtime: Handle,
    running: Semaphore,
    pending: Arc<Semaphore>,
    failures: AtomicU64,
}

impl Hook {
    /// The configured command, if there is one. A missing program is an error now, not at the first alert.
    pub fn new(actions: &Actions) -> anyhow::Result<Option<Self>> {
        let Some((program, arguments)) = actions.command.split_first() else { return Ok(None) };
        validate(actions)?;
        Ok(Some(Self(Arc::new(Inner {
            program: program.clone(),
            arguments: arguments.to_vec(),
            timeout: actions.command_timeout,
            runtime: Handle::current(),
            running: Semaphore::new(MAX_RUNNING),
            pending: Arc::new(Semaphore::new(MAX_PENDING)),
            failures: AtomicU64::new(0),
        }))))
    }

    /// Queues the command and returns at once.
    pub fn start(&self, path: &Path, alert: Value) {
        let (hook, path) = (self.0.clone(), path.to_owned());
        let Ok(place) = hook.pending.clone().try_acquire_owned() else {
            return hook.fail(&path, &anyhow::anyhow!("{MAX_PENDING} commands are waiting already"));
        };
        self.0.runtime.spawn(async move {
            let _held = (place, hook.running.acquire().await);
            if let Err(error) = hook.run(&path, &alert).await {
                hook.fail(&path, &error);
            }
        });
    }

    pub fn pending(&self) -> usize {
        MAX_PENDING - self.0.pending.available_permits()
    }

    pub fn failures(&self) -> u64 {
        self.0.failures.load(Relaxed)
    }
}

impl Inner {
    async fn run(&self, path: &Path, alert: &Value) -> anyhow::Result<()> {
        let mut command = Command::new(&self.program);
        for name in PRIVATE_VARIABLES {
            command.env_remove(name);
        }
        command.args(&self.arguments).envs(variables(alert)).env("SIGSIEVE_PATH", path);
        crate::os::fanotify::withhold_from(command.as_std_mut());
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
        let mut child = command.process_group(0).kill_on_drop(true).spawn().context("cannot start it")?;
        let (input, mut complaint) = (format!("{alert}\n"), Vec::new());
        let Ok(status) =
            tokio::time::timeout(self.timeout, converse(&mut child, input, &mut complaint)).await
        else {
            // It has not been waited for, so its id is still its own.
            if let Some(group) = child.id().and_then(|id| Pid::from_raw(id.cast_signed())) {
                rustix::process::kill_process_group(group, Signal::KILL)?;
            }
            child.wait().await?;
            bail!("it was killed after {:?} (actions.command_timeout)", self.timeout);
        };
        let status = status?;
        ensure!(status.success(), "{status}: {}", escape(complaint.trim_ascii()));
        Ok(())
    }

    fn fail(&self, path: &Path, error: &anyhow::Error) {
        self.failures.fetch_add(1, Relaxed);
        let (path, shown) = (path.to_string_lossy(), escape_path(path));
        tracing::error!(event = "command_failed", path = &*path, "the command failed for {shown}: {error:#}");
    }
}

/// Waits for the child itself, and not for its pipes, which its own children may keep open.
async fn converse(
    child: &mut Child,
    input: String,
    complaint: &mut Vec<u8>,
) -> std::io::Result<std::process::ExitStatus> {
    let (stdin, stderr) = (child.stdin.take(), child.stderr.take());
    let write = async move { stdin?.write_all(input.as_bytes()).await.ok() };
    let read = async move {
        let mut kept = stderr?.take(MAX_COMPLAINT_BYTES);
        kept.read_to_end(complaint).await.ok()?;
        tokio::io::copy(kept.get_mut(), &mut tokio::io::sink()).await.ok()
    };
    tokio::select! {
        biased;
        _ = async { tokio::join!(write, read) } => child.wait().await,
        status = child.wait() => status,
    }
}

/// `SIGSIEVE_` and each field's name in capitals.
fn variables(alert: &Value) -> impl Iterator<Item = (String, OsString)> {
    alert.as_object().into_iter().flatten().map(|(name, value)| {
        let mut text = match value {
            Value::Null => String::new(),
            Value::String(text) => text.replace('\0', "\\x00"),
            other => other.to_string(),
        };
        text.truncate(text.floor_char_boundary(MAX_VARIABLE_BYTES));
        (format!("SIGSIEVE_{}", name.to_uppercase()), text.into())
    })
}

pub fn validate(actions: &Actions) -> anyhow::Result<()> {
    let Some(program) = actions.command.first() else { return Ok(()) };
    let remedy = "name a program, and give each argument a string of its own";
    ensure!(can_run(program), "actions.command: cannot run `{}`; {remedy}", escape(program));
    Ok(())
}

fn can_run(program: &str) -> bool {
    let runs =
        |path: PathBuf| path.is_file() && rustix::fs::access(&path, rustix::fs::Access::EXEC_OK).is_ok();
    if program.contains('/') {
        return runs(program.into());
    }
    std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default())
        .any(|folder| runs(folder.join(program)))
}
