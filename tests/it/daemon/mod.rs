//! The daemon, as a process in a sandbox.

mod actions;
mod clamd;
mod descriptors;
mod faults;
mod http;
mod lifecycle;
mod released;
mod replies;
pub mod samples;
mod sources;
mod state;
mod watch;
mod workers;
mod writers;

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::support::{MARK_TOML, Sandbox};

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(90);

pub struct Daemon {
    child: Child,
    socket: PathBuf,
    log: Arc<Mutex<Vec<Value>>>,
}

impl Daemon {
    /// Returns once it is ready. Unless `flags` say otherwise, its one signature is the mark's.
    pub fn start(sandbox: &Sandbox, flags: &[&str], config: &str) -> Self {
        Self::start_with(sandbox, flags, config, &[])
    }

    /// The same, with variables in its environment.
    fn start_with(sandbox: &Sandbox, flags: &[&str], config: &str, variables: &[(&str, &str)]) -> Self {
        sandbox.write("d.toml", format!("signatures = ['m.toml']\n{config}"));
        if !sandbox.path("m.toml").exists() {
            sandbox.write("m.toml", MARK_TOML);
        }
        std::fs::create_dir_all(sandbox.path("w")).unwrap();
        let fixed = ["daemon", "-c", "d.toml", "--socket", "sock", "--log-format", "json"];
        let mut command = sandbox.command(&[&fixed, flags].concat());
        let mut child = command.envs(variables.iter().copied()).stderr(Stdio::piped()).spawn().unwrap();
        let (log, lines) =
            (Arc::<Mutex<Vec<Value>>>::default(), BufReader::new(child.stderr.take().unwrap()).lines());
        let daemon = Self { child, socket: sandbox.path("sock"), log: log.clone() };
        let parse = |line: String| serde_json::from_str(&line).unwrap_or(Value::String(line));
        std::thread::spawn(move || {
            lines.map_while(Result::ok).for_each(|line| log.lock().unwrap().push(parse(line)))
        });
        daemon.event("ready");
        daemon
    }

    pub fn until<T>(&self, what: &str, mut found: impl FnMut() -> Option<T>) -> T {
        let start = Instant::now();
        loop {
            if let Some(found) = found() {
                return found;
            }
            assert!(
                start.elapsed() < PATIENCE,
                "no {what}: {:#?}",
                self.log.lock().unwrap().iter().rev().take(9).collect::<Vec<_>>()
            );
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    fn events(&self, name: &str) -> Vec<Value> {
        self.log.lock().unwrap().iter().filter(|event| event["event"] == name).cloned().collect()
    }

    /// Waits for the first event of this name.
    pub fn event(&self, name: &str) -> Value {
        self.until(name, || self.events(name).into_iter().next())
    }

    /// Waits for a detection in a path with this ending.
    fn alert(&self, ending: &str) -> Value {
        let is_it = |event: &Value| event["path"].as_str().unwrap().ends_with(ending);
        self.until(ending, || self.events("detection").into_iter().find(is_it))
    }

    fn connect(&self) -> UnixStream {
        let client = UnixStream::connect(&self.socket).unwrap();
        client.set_read_timeout(Some(PATIENCE)).unwrap();
        client
    }

    /// Sends bytes to the socket, and gives the whole reply.
    pub fn ask(&self, request: &[u8]) -> String {
        converse(self.connect(), request)
    }

    pub fn upload(&self, bytes: &[u8]) -> String {
        self.ask(&[b"nINSTREAM\n", &chunk(bytes)[..], &[0; 4]].concat()).trim_end().into()
    }

    fn status(&self) -> Value {
        serde_json::from_str(&self.ask(b"nSTATUS\n")).unwrap()
    }

    /// The daemon must have been started with `--http`.
    fn metrics(&self) -> String {
        let client = std::net::TcpStream::connect(self.event("ready")["http"].as_str().unwrap()).unwrap();
        converse(client, b"GET /metrics HTTP/1.1\r\nConnection: close\r\n\r\n")
    }

    fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn chunk(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
}

fn converse(mut client: impl Read + Write, request: &[u8]) -> String {
    let mut reply = String::new();
    client.write_all(request).unwrap();
    client.read_to_string(&mut reply).unwrap();
    reply
}
