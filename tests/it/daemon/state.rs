//! The state, as the watcher, the socket and `scan` share it.

use std::fs::File;
use std::io::{IoSlice, Read};
use std::mem::MaybeUninit;
use std::os::fd::AsFd;
use std::time::Duration;

use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, sendmsg};
use rustix::process::Signal;

use super::Daemon;
use crate::support::{MARK, Sandbox};

impl Daemon {
    /// Waits for this many verdicts, and gives how many came from the state and how many bytes were read.
    fn cached_and_read(&self, verdicts: u64) -> (u64, u64) {
        let status = self.until("verdicts", || {
            let status = self.status();
            let scans = status["scans"].as_object().unwrap().values().filter_map(|count| count.as_u64());
            (scans.sum::<u64>() >= verdicts).then_some(status)
        });
        (status["cached"].as_u64().unwrap(), status["bytes_scanned"].as_u64().unwrap())
    }

    fn pass(&self, file: &File) -> String {
        let (mut client, descriptors) = (self.connect(), [file.as_fd()]);
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(&descriptors));
        rustix::io::write(&client, b"nFILDES\n").unwrap();
        sendmsg(&client, &[IoSlice::new(b"\0")], &mut control, SendFlags::empty()).unwrap();
        let mut reply = String::new();
        client.read_to_string(&mut reply).unwrap();
        reply
    }
}

#[test]
fn a_restart_reads_only_what_changed_or_was_not_clean() {
    let sandbox = Sandbox::new();
    sandbox.write("w/before", "harmless");
    sandbox.write("w/edited", "harmless");
    sandbox.write("w/bad", MARK);
    let start = || Daemon::start(&sandbox, &["--watch", "w"], "state_dir = 'w/state'");
    let daemon = start();
    daemon.cached_and_read(3);
    std::fs::rename(sandbox.write("arrived", "harmless"), sandbox.path("w/arrived")).unwrap();
    daemon.cached_and_read(4);
    daemon.signal(Signal::TERM);
    daemon.event("stopped");
    sandbox.write("w/edited", MARK);
    let daemon = start();
    assert_eq!(daemon.cached_and_read(4), (2, 2 * MARK.len() as u64));
    daemon.alert("edited");
}

#[test]
fn paths_and_descriptors_on_the_socket_share_it_with_scan() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &["--state-dir", "state"], "");
    let (first, second) = (sandbox.write("first", "12345"), sandbox.write("second", "123"));
    std::thread::sleep(Duration::from_millis(25));
    let is_cached = |name| {
        sandbox.run(&["scan", "-s", "m.toml", "--state-dir", "state", "--json", name]).records()[0]["cached"]
            == true
    };
    assert!(!is_cached("first"));
    assert!(daemon.ask(format!("nSCAN {}\n", first.display()).as_bytes()).ends_with(": OK\n"));
    for path in [&first, &second] {
        assert!(daemon.pass(&File::open(path).unwrap()).ends_with(": OK\n"));
    }
    assert_eq!(daemon.cached_and_read(3), (2, 3));
    daemon.signal(Signal::TERM);
    daemon.event("stopped");
    assert!(is_cached("second"));
}
