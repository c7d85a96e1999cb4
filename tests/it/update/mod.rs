//! `sigsieve update`, against a mirror on loopback.

mod mirror;

use std::time::{Duration, SystemTime};

use sha2::{Digest, Sha256};

use self::mirror::Mirror;
use crate::containers::build::{gzip, tar, zip};
use crate::daemon::Daemon;
use crate::support::{MARK, MARK_TOML, Ran, Sandbox};

fn ndb(name: &str) -> Vec<u8> {
    format!("{name}:0:*:53494556452d4d41524b\n").into()
}

/// A sandbox whose config has one feed, `f`.
fn with_feed(keys: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("c.toml", format!("[[feed]]\nname = 'f'\n{keys}"));
    sandbox.write("sample", MARK);
    sandbox
}

fn update(sandbox: &Sandbox) -> Ran {
    sandbox.run(&["update", "-c", "c.toml"])
}

/// The name under which a scan with the config finds the mark.
fn finds(sandbox: &Sandbox) -> String {
    let ran = sandbox.run(&["scan", "-c", "c.toml", "--no-summary", "sample"]);
    ran.stdout.trim_start_matches("sample: ").trim_end_matches(" FOUND\n").to_owned()
}

#[test]
fn a_second_request_is_conditional() {
    let mirror = Mirror::start();
    let sandbox = with_feed(&format!("url = 'http://{}/key/a.ndb?x=1'", mirror.address));
    mirror.answer("302 Found\r\nLocation: b.ndb", b"");
    mirror.answer("200 OK\r\nETag: \"v1\"\r\nLast-Modified: Sun, 06 Nov 1994 08:49:37 GMT", &ndb("One"));
    assert_eq!(
        (update(&sandbox).stdout, finds(&sandbox)),
        ("f: updated, 1 signature\n".into(), "One".into())
    );
    assert!(mirror.requests()[1].starts_with("get /key/b.ndb "));

    mirror.answer("304 Not Modified", b"");
    assert_eq!(update(&sandbox).stdout, "f: up to date\n");
    let request = mirror.requests().concat();
    assert!(request.contains("if-none-match: \"v1\"") && request.contains("if-modified-since: sun, 06 nov"));

    sandbox.write("feeds/f/a.ndb", ndb("Tampered"));
    mirror.answer("200 OK", &ndb("Two"));
    assert_eq!((update(&sandbox).code, finds(&sandbox)), (0, "Two".into()));
    assert!(!mirror.requests().concat().contains("if-"));
    assert_eq!(sandbox.path("feeds/.versions").read_dir().unwrap().count(), 1);
}

#[test]
fn any_failure_keeps_the_old_copy() {
    let mirror = Mirror::start();
    let sandbox = with_feed(&format!("url = 'http://{}/secret/a.ndb'\nmax_size = '8KB'", mirror.address));
    mirror.answer("200 OK", &ndb("Old"));
    assert_eq!(update(&sandbox).code, 0);
    let (new, long) = (ndb("New"), ndb("New").repeat(999));
    let packed = zip(&[("a.ndb", &new.repeat(9))]);
    let cases: [(&str, &[u8], &str); 12] = [
        ("404 Not Found", b"", "404"),
        ("200 OK", b"", "empty"),
        ("200 OK", b"<html>Log in first</html>", "does not compile: a.ndb:1"),
        ("200 OK", b"# nothing\n", "signatures"),
        ("200 OK\r\nContent-Length: 99", &new, "download"),
        ("200 OK\r\nContent-Length: 9999", b"", "max_size"),
        ("200 OK", &long, "max_size"),
        ("200 OK", &gzip(&long), "max_size"),
        ("200 OK", &gzip(&new)[..30], "cannot unpack"),
        ("200 OK", &packed[..packed.len() - 30], "cannot unpack"),
        ("200 OK", &zip(&[("../../../a.ndb", &new)]), "outside"),
        ("200 OK", &zip(&[("a.ndb", &new), ("b.yar", b"rule a { condition: b }")]), "b.yar"),
    ];
    for (head, body, cause) in cases {
        mirror.answer_raw(head, body);
        let ran = update(&sandbox);
        assert!(
            ran.code == 2 && ran.stderr.contains(cause) && !ran.stderr.contains("secret"),
            "{cause}: {ran:?}"
        );
        assert_eq!(finds(&sandbox), "Old");
    }
    assert_eq!(sandbox.path("feeds/.versions").read_dir().unwrap().count(), 1);
}

#[test]
fn retry_after_is_waited_out_or_remembered() {
    let mirror = Mirror::start();
    let sandbox = with_feed(&format!("url = 'http://{}/a.ndb'", mirror.address));
    mirror.answer("503 Busy\r\nRetry-After: 1", b"");
    mirror.answer("200 OK", &ndb("One"));
    let started = std::time::Instant::now();
    assert!(update(&sandbox).code == 0 && started.elapsed() >= Duration::from_secs(1));
    mirror.answer("429 Slow down\r\nRetry-After: 3600", b"");
    for _ in 0..2 {
        assert!(update(&sandbox).stderr.contains("asked not to be tried"));
    }
    assert_eq!(mirror.requests().len(), 3);
}

#[test]
fn a_proxy_is_used_unless_the_host_is_exempt() {
    let (proxy, origin) = (Mirror::start(), Mirror::start());
    let sandbox = with_feed(&format!("url = 'http://{}/a.ndb'", origin.address));
    proxy.answer("200 OK", &ndb("Proxied"));
    origin.answer("200 OK", &ndb("Direct"));
    for (exempt, name) in [("elsewhere.test", "Proxied"), ("a.test, 127.0.0.1", "Direct")] {
        let mut command = sandbox.command(&["update", "-q", "-c", "c.toml"]);
        command.env("http_proxy", format!("http://{}", proxy.address)).env("no_proxy", exempt);
        assert!(command.status().unwrap().success());
        assert_eq!(finds(&sandbox), name);
    }
}

#[test]
fn archives_and_compressed_files_are_unpacked_and_filtered() {
    let members: [(&str, &[u8]); 4] = [
        ("set-main/rules/m.toml", MARK_TOML.as_bytes()),
        ("set-main/rules/old/broken.ndb", b"x"),
        ("set-main/tools/broken.yar", b"rule {"),
        ("set-main/rules/notes.txt", b"some notes\n"),
    ];
    let files = [
        ("a.tar.gz", gzip(&tar(&members))),
        ("a.zip", zip(&members)),
        ("m.toml.gz", gzip(MARK_TOML.as_bytes())),
    ];
    for (name, content) in files {
        let sandbox = with_feed(&format!("path = '{name}'\ninclude = 'rules'\nexclude = 'old'"));
        sandbox.write(name, content);
        assert_eq!(
            (update(&sandbox).stderr, finds(&sandbox)),
            (String::new(), "Test.Marker".into()),
            "{name}"
        );
        assert_eq!(update(&sandbox).stdout, "f: up to date\n");
    }
}

#[test]
fn a_pinned_checksum_must_match() {
    let digest: String = Sha256::digest(ndb("One")).iter().map(|byte| format!("{byte:02x}")).collect();
    let sandbox = with_feed(&format!("path = 'download'\nfile_name = 'a.ndb'\nsha256 = '{digest}'"));
    sandbox.write("download", ndb("One"));
    assert_eq!(update(&sandbox).code, 0);
    sandbox.write("download", ndb("Two"));
    assert!(update(&sandbox).stderr.contains("SHA-256") && finds(&sandbox) == "One");
}

#[test]
fn a_feed_that_would_break_the_others_is_refused_and_the_rest_go_on() {
    let sandbox = Sandbox::new();
    let feeds = "[[feed]]\npath = 'clash.toml'\n[[feed]]\npath = 'allow.ign2'";
    sandbox.write("c.toml", format!("signatures = 'm.toml'\n{feeds}"));
    for (name, content) in [("m.toml", MARK_TOML), ("clash.toml", MARK_TOML), ("allow.ign2", "Some.Name\n")] {
        sandbox.write(name, content);
    }
    let ran = update(&sandbox);
    assert!(
        ran.code == 2 && ran.stderr.contains("used twice") && ran.stdout.contains("allow.ign2: updated"),
        "{ran:?}"
    );
    assert_eq!(sandbox.run(&["update", "-c", "c.toml", "allow.ign2"]).code, 0);
    assert_eq!(sandbox.run(&["update", "-c", "c.toml", "typo"]).code, 2);
}

#[test]
fn a_running_daemon_takes_up_a_feed_and_knows_when_it_was_last_checked() {
    let sandbox = Sandbox::new();
    sandbox.write("m.toml", MARK_TOML.replace("SIEVE", "OTHER"));
    let daemon = Daemon::start(&sandbox, &[], "reload.check_interval = '50ms'\n[[feed]]\npath = 'rules'");
    let status = || sandbox.run(&["status", "--socket", "sock"]);
    assert!(status().stdout.contains("has no signatures yet"));
    for name in ["One", "Two"] {
        sandbox.write("rules/a.ndb", ndb(name));
        assert_eq!(sandbox.run(&["update", "-c", "d.toml"]).code, 0);
        daemon.until("reload", || daemon.upload(MARK).contains(name).then_some(()));
    }
    let a_month_ago = SystemTime::now() - Duration::from_secs(30 * 86_400);
    std::fs::File::open(sandbox.path("feeds/rules")).unwrap().set_modified(a_month_ago).unwrap();
    assert!(status().stdout.contains("feed rules is stale, 30 days old"));
    assert!(sandbox.run(&["scan", "-c", "d.toml", "d.toml"]).stderr.contains("feed rules is stale"));
    sandbox.run(&["update", "-c", "d.toml"]);
    assert_eq!(status().code, 0);
}
