//! `.cvd` and `.cld` files.

use md5::{Digest, Md5};
use sha2::Sha256;

use crate::containers::build::{gzip, tar};
use crate::daemon::Daemon;
use crate::support::{MARK, Sandbox};

/// A container with one signature for the mark.
fn cvd(version: u32, name: &str) -> Vec<u8> {
    let lines = format!("{name}:0:*:{}\n", hex::encode(MARK));
    let manifest = format!("ClamAV-VDB\ndaily.ndb:{}:{}\n", lines.len(), hex::encode(Sha256::digest(&lines)));
    let body = gzip(&tar(&[("daily.info", manifest.as_bytes()), ("daily.ndb", lines.as_bytes())]));
    let header = format!(
        "ClamAV-VDB:01 Jan 2026 00-00 +0000:{version}:1:90:{}:x:x:1767225600",
        hex::encode(Md5::digest(&body))
    );
    [format!("{header:512}").into(), body].concat()
}

#[test]
fn of_two_with_one_name_the_newer_is_loaded() {
    for (cvd_version, expected) in [(1, "Cld"), (3, "Cvd")] {
        let sandbox = Sandbox::new();
        sandbox.write("db/daily.cvd", cvd(cvd_version, "Cvd"));
        sandbox.write("db/daily.cld", cvd(2, "Cld"));
        sandbox.write("db/freshclam.dat", [0, 1, 2]);
        let ran = sandbox.pipe(&["scan", "--all-matches", "--no-summary", "-s", "db", "-"], MARK);
        assert_eq!(ran.stdout, format!("stdin: {expected} FOUND\n"));
    }
}

#[test]
fn a_corrupt_one_is_an_error() {
    let whole = cvd(1, "T");
    let mut flipped = whole.clone();
    flipped[560] ^= 1;
    for (name, content) in [
        ("a.cvd", &flipped[..]),
        ("a.cld", &flipped),
        ("a.cld", &whole[..whole.len() - 40]),
        ("a.cvd", &whole[..100]),
    ] {
        let Err(error) = Sandbox::new().load(&[(name, content)]) else { panic!("{name} loaded") };
        assert!(error.to_string().contains("corrupt"), "{error}");
    }
}

#[test]
fn the_daemon_names_the_release_and_follows_updates() {
    let sandbox = Sandbox::new();
    sandbox.write("db/daily.cvd", cvd(7, "Old"));
    let daemon = Daemon::start(&sandbox, &["-s", "db"], "");
    assert!(daemon.ask(b"nVERSION\n").contains("/7/"));
    assert_eq!(daemon.upload(MARK), "stream: Old FOUND");
    sandbox.write("db/daily.cld", cvd(8, "New"));
    daemon.event("reloaded");
    assert_eq!(daemon.upload(MARK), "stream: New FOUND");
    assert!(daemon.ask(b"nVERSION\n").contains("/8/"));
}
