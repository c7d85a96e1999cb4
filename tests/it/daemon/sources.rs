//! Sources that are old or not there yet, edits of the config, and `--check-config`.

use rustix::process::Signal;

use super::Daemon;
use super::samples::cld;
use crate::support::{MARK, MARK_TOML, Sandbox};

const IN_2015: u64 = 1_420_070_400;
const OTHER: &str = "Test.Other:0:*:4f544845522d4d41524b\n";

#[test]
fn an_old_daily_is_stale_beside_a_new_file() {
    let sandbox = Sandbox::new();
    sandbox.write("db/daily.cld", cld("daily", IN_2015, OTHER));
    sandbox.write("db/main.cld", cld("main", IN_2015, OTHER));
    sandbox.write("db/new.toml", MARK_TOML);
    let daemon = Daemon::start(&sandbox, &["-s", "db", "--http", "127.0.0.1:0"], "");
    let status = daemon.status();
    assert!(status["signatures"]["age_seconds"].as_u64().unwrap() > 86_400 * 3000, "{status}");
    let sources = status["signatures"]["sources"].as_array().unwrap();
    let stale: Vec<_> = sources.iter().filter(|source| source["stale"] == true).collect();
    assert!(sources.len() == 3 && stale.len() == 1 && stale[0]["name"] == "daily", "{status}");
    let metrics = daemon.metrics();
    assert!(metrics.contains("sigsieve_signature_sources_stale 1\n"));
    assert!(metrics.contains("sigsieve_signature_source_age_seconds{source=\"daily\"} "));
    let told = sandbox.run(&["status", "--socket", "sock"]);
    assert!(told.code == 1 && told.stdout.contains("daily is stale"), "{told:?}");
    for scan in [["scan", "-s", "db", "d.toml"], ["clamscan", "-d", "db", "d.toml"]] {
        let scanned = sandbox.run(&scan);
        assert!(scanned.code == 0 && scanned.stderr.contains("daily is stale"), "{scanned:?}");
    }
}

#[test]
fn a_folder_that_is_missing_or_empty_at_the_start_is_awaited() {
    let sandbox = Sandbox::new();
    std::fs::create_dir(sandbox.path("empty")).unwrap();
    let flags = ["-s", "builtin:", "-s", "missing", "-s", "empty"];
    let daemon = Daemon::start(&sandbox, &flags, "reload.check_interval = '50ms'");
    assert_eq!((daemon.upload(MARK), &daemon.status()["status"]), ("stream: OK".into(), &"degraded".into()));
    assert!(sandbox.run(&["status", "--socket", "sock"]).stdout.contains("missing has no signatures yet"));
    sandbox.write("missing/m.toml", MARK_TOML);
    daemon.until("reload", || daemon.upload(MARK).ends_with("FOUND").then_some(()));
    sandbox.write("empty/o.ndb", OTHER);
    daemon.until("health", || (daemon.status()["status"] == "ok").then_some(()));

    std::fs::remove_file(sandbox.path("missing/m.toml")).unwrap();
    daemon.event("reload_failed");
    assert!(daemon.upload(MARK).ends_with("FOUND"));
}

#[test]
fn with_no_signatures_at_all_the_daemon_does_not_start() {
    let sandbox = Sandbox::new();
    for sources in [["missing", "gone"], ["builtin:", "typo.toml"]] {
        assert_eq!(sandbox.run(&["daemon", "--socket", "sock", "-s", sources[0], "-s", sources[1]]).code, 2);
    }
}

#[test]
fn a_hangup_applies_edited_signatures_and_names_what_needs_a_restart() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &[], "");
    sandbox.write("o.ndb", OTHER);
    sandbox.write("d.toml", "signatures = ['m.toml', 'o.ndb']\nclamd.incomplete = 'ok'");
    daemon.signal(Signal::HUP);
    assert_eq!(daemon.event("restart_needed")["keys"], "clamd.incomplete");
    assert_eq!(daemon.event("reloaded")["signatures"], 2);
    let reloaded = sandbox.run(&["reload", "--socket", "sock"]);
    assert!(reloaded.code == 0 && reloaded.stderr.contains("restart is needed to apply clamd.incomplete"));

    sandbox.write("d.toml", "signatures = [");
    let reloaded = sandbox.run(&["reload", "--socket", "sock"]);
    assert!(reloaded.code == 2 && reloaded.stderr.contains("d.toml:1"), "{reloaded:?}");
    assert!(daemon.upload(b"OTHER-MARK").ends_with("FOUND") && daemon.status()["status"] == "degraded");
}

#[test]
fn signatures_named_by_flag_outlast_an_edit() {
    let sandbox = Sandbox::new();
    sandbox.write("o.ndb", OTHER);
    let daemon = Daemon::start(&sandbox, &["-s", "o.ndb"], "");
    sandbox.write("d.toml", "signatures = ['builtin:']");
    assert_eq!(sandbox.run(&["reload", "--socket", "sock"]).stdout, "reloaded 1 signature\n");
    assert!(daemon.upload(b"OTHER-MARK").ends_with("FOUND"));
}

#[test]
fn check_config_reports_without_touching_anything() {
    let sandbox = Sandbox::new();
    sandbox.write("m.toml", MARK_TOML);
    sandbox.write("broken.toml", "[[signature]]\n");
    let check = |config: &str| {
        sandbox.write("d.toml", format!("socket = 'run/sock'\nquarantine = 'jail'\n{config}"));
        sandbox.run(&["daemon", "-c", "d.toml", "--check-config"])
    };
    let good = check("signatures = ['m.toml', 'later']\nwatch = 'gone'\nwatcher.exclude = '\\.zip$'");
    assert!(good.code == 0 && good.stdout.starts_with("signatures: 1\n"), "{good:?}");
    for warning in ["later has no signatures yet", "gone is not a directory", "read as a glob"] {
        assert!(good.stderr.contains(warning), "{good:?}");
    }
    assert!(!sandbox.path("run").exists() && !sandbox.path("jail").exists());
    let faults = [
        ("signatures = 'broken.toml'", "broken.toml"),
        ("wach = 1", "d.toml:3"),
        ("actions.command = ['/no/such']", "/no/such"),
        ("clients.http_token_file = 'token'", "token"),
        ("clamd.socket_group = 'no-such-group'", "no-such-group"),
        ("password_file = 'no-passwords'", "no-passwords"),
        ("log_file = 'no/log'", "no/log"),
    ];
    for (config, named) in faults {
        let bad = check(config);
        assert!(bad.code == 2 && bad.stderr.contains(named), "{bad:?}");
    }
}
