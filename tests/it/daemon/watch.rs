//! The watcher.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{FileExt, symlink};

use rustix::process::Signal;
use serde_json::json;
use sha2::{Digest, Sha256};

use super::Daemon;
use crate::support::{MARK, MARK_TOML, Sandbox};

fn watching(sandbox: &Sandbox, config: &str) -> Daemon {
    let daemon = Daemon::start(sandbox, &["--watch", "w"], config);
    daemon.until("sweep", || (daemon.status()["sweeps"] != 0).then_some(()));
    daemon
}

fn await_paths(daemon: &Daemon, count: usize) {
    let paths =
        || daemon.events("detection").iter().map(|event| event["path"].to_string()).collect::<HashSet<_>>();
    daemon.until("alert for each file", || (paths().len() == count).then_some(()));
}

#[test]
fn what_is_there_is_scanned_and_an_alert_has_the_documented_fields() {
    let sandbox = Sandbox::new();
    sandbox.write("w/a\nb", MARK);
    let alert = watching(&sandbox, "").alert("w/a\nb");
    let fields = ["signature", "member", "offset", "sha256", "source", "action"].map(|key| &alert[key]);
    assert_eq!(
        json!(fields),
        json!(["Test.Marker", [], 0, hex::encode(Sha256::digest(MARK)), "watch", "alert"])
    );
}

#[test]
fn files_in_new_directories_are_found() {
    let sandbox = Sandbox::new();
    let daemon = watching(&sandbox, "");
    (0..500).for_each(|number| _ = sandbox.write(format!("w/{number}/a/b/file"), MARK));
    (0..50).for_each(|number| _ = sandbox.write(format!("filled/{number}/file"), MARK));
    fs::rename(sandbox.path("filled"), sandbox.path("w/filled")).unwrap();
    await_paths(&daemon, 550);
}

#[test]
fn renames_and_links_are_found_under_the_current_path() {
    let sandbox = Sandbox::new();
    sandbox.write("w/old/clean", "x");
    let daemon = watching(&sandbox, "");
    fs::rename(sandbox.write("outside", MARK), sandbox.path("w/renamed")).unwrap();
    fs::hard_link(sandbox.write("other", MARK), sandbox.path("w/linked")).unwrap();
    fs::rename(sandbox.path("w/old"), sandbox.path("w/new")).unwrap();
    sandbox.write("w/new/file", MARK);
    for ending in ["w/renamed", "w/linked", "w/new/file"] {
        daemon.alert(ending);
    }
}

#[test]
fn an_overflow_leads_to_a_sweep() {
    let sandbox = Sandbox::new();
    let daemon = watching(&sandbox, "watcher.max_queue = 500");
    let kernel_queue: usize =
        fs::read_to_string("/proc/sys/fs/inotify/max_queued_events").unwrap().trim().parse().unwrap();
    let count = kernel_queue.min(20_000) / 2;
    daemon.signal(Signal::STOP);
    (0..count).for_each(|number| _ = sandbox.write(format!("w/{number}"), MARK));
    sandbox.write("w/late/first", MARK);
    daemon.signal(Signal::CONT);
    await_paths(&daemon, count + 1);
    daemon.event("overflow");
    sandbox.write("w/late/second", MARK);
    daemon.alert("late/second");
}

#[test]
fn reading_causes_no_scan() {
    let sandbox = Sandbox::new();
    let files: Vec<_> = (0..200).map(|number| sandbox.write(format!("w/{number}"), "x")).collect();
    let daemon = watching(&sandbox, "");
    let before = daemon.status()["scans"]["clean"].clone();
    files.iter().for_each(|file| _ = fs::read(file).unwrap());
    sandbox.write("w/last", MARK);
    daemon.alert("last");
    assert_eq!(daemon.status()["scans"]["clean"], before);
}

#[test]
fn excluded_trees_and_links_are_not_watched_and_a_fifo_is_harmless() {
    let sandbox = Sandbox::new();
    sandbox.write("w/node_modules/a/file", MARK);
    symlink(sandbox.write("outside/file", MARK).parent().unwrap(), sandbox.path("w/link")).unwrap();
    rustix::fs::mkfifoat(rustix::fs::CWD, sandbox.path("w/fifo"), rustix::fs::Mode::RWXU).unwrap();
    let daemon = watching(&sandbox, "watcher.exclude = ['node_modules']");
    sandbox.write("w/last", MARK);
    daemon.alert("last");
    assert_eq!((daemon.events("detection").len(), &daemon.status()["watched_directories"]), (1, &json!(1)));
}

#[test]
fn past_the_watch_limit_the_gap_shows_and_is_polled() {
    let sandbox = Sandbox::new();
    sandbox.write("w/deep/clean", "x");
    let daemon = watching(&sandbox, "watcher = { max_watches = 1, poll_interval = '100ms' }");
    assert_eq!(daemon.status()["status"], "degraded");
    sandbox.write("w/deep/file", MARK);
    daemon.alert("deep/file");
}

#[test]
fn a_root_that_is_made_again_is_covered_again() {
    let sandbox = Sandbox::new();
    let daemon = watching(&sandbox, "");
    fs::remove_dir(sandbox.path("w")).unwrap();
    daemon.until("gap", || (daemon.status()["status"] == "degraded").then_some(()));
    sandbox.write("w/file", MARK);
    daemon.alert("w/file");
    assert_eq!(daemon.status()["status"], "ok");
}

#[test]
fn new_signatures_cause_a_rescan() {
    let sandbox = Sandbox::new();
    sandbox.write("w/file", "SIEVE-LATE");
    let daemon = watching(&sandbox, "");
    sandbox.write("m.toml", MARK_TOML.replace("MARK", "LATE"));
    daemon.alert("w/file");
}

#[test]
fn a_huge_file_does_not_delay_a_small_one() {
    let sandbox = Sandbox::new();
    let daemon = watching(&sandbox, "threads = 1");
    File::create(sandbox.path("w/huge")).unwrap().set_len(1 << 42).unwrap();
    sandbox.write("w/small", MARK);
    daemon.alert("small");
}

#[test]
fn a_growing_file_is_resumed_and_an_overwrite_is_still_found() {
    let sandbox = Sandbox::new();
    let (daemon, size) = (watching(&sandbox, ""), 4 << 20);
    let scanned = || daemon.status()["bytes_scanned"].as_u64().unwrap();
    let mut log = File::create(sandbox.path("w/log")).unwrap();
    log.write_all(&[&vec![b'x'; size][..], &MARK[..4]].concat()).unwrap();
    let before = daemon.until("first scan", || Some(scanned()).filter(|&bytes| bytes >= size as u64 + 4));
    log.write_all(&MARK[4..]).unwrap();
    assert_eq!(daemon.alert("log")["offset"], size);
    assert_eq!(scanned(), before + 6);

    let mut other = File::create(sandbox.path("w/other")).unwrap();
    other.write_all(&vec![b'x'; size]).unwrap();
    daemon.until("second scan", || (scanned() > before + size as u64).then_some(()));
    other.write_all_at(MARK, 1 << 20).unwrap();
    other.write_all(b"more").unwrap();
    assert_eq!(daemon.alert("other")["offset"], 1 << 20);
}
