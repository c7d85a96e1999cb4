//! Quarantine and the alert command.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use super::Daemon;
use crate::support::{MARK, Ran, Sandbox};

fn quarantine(sandbox: &Sandbox, args: &[&str]) -> Ran {
    sandbox.run(&[&["quarantine", "--json", "--quarantine", "w/q"], args].concat())
}

fn guarding(sandbox: &Sandbox) -> Daemon {
    Daemon::start(sandbox, &["--watch", "w", "--quarantine", "w/q", "--cache-dir", "w/cache"], "")
}

#[test]
fn a_file_is_taken_inert_and_given_back_whole() {
    let sandbox = Sandbox::new();
    let path = sandbox.write("w/file", MARK);
    fs::set_permissions(&path, Permissions::from_mode(0o751)).unwrap();
    let has_attributes =
        rustix::fs::setxattr(&path, "user.note", b"kept", rustix::fs::XattrFlags::empty()).is_ok();
    sandbox.write("w/incomplete", b"Rar!\x1a\x07\0");
    let daemon = guarding(&sandbox);
    assert_eq!(daemon.alert("w/file")["action"], "quarantined");
    daemon.event("incomplete");
    assert!(!path.exists() && sandbox.path("w/incomplete").exists());
    assert_eq!(sandbox.run(&["scan", "-s", "m.toml", "w/q"]).code, 0);

    let id = quarantine(&sandbox, &["list"]).records()[0]["id"].as_str().unwrap().to_owned();
    sandbox.write("w/file", "another");
    assert_eq!(
        (quarantine(&sandbox, &["restore", &id]).code, fs::read(&path).unwrap()),
        (2, b"another".into())
    );
    fs::remove_file(&path).unwrap();
    assert_eq!(quarantine(&sandbox, &["restore", &id]).code, 0);
    daemon.until("second alert", || {
        daemon.events("detection").into_iter().find(|alert| alert["action"] == "restored")
    });
    assert_eq!(
        (fs::read(&path).unwrap(), path.metadata().unwrap().permissions().mode() & 0o777),
        (MARK.into(), 0o751)
    );
    assert_eq!(rustix::fs::getxattr(&path, "user.note", &mut [0; 9][..]).is_ok(), has_attributes);
    assert!(quarantine(&sandbox, &["list"]).records().is_empty());
    assert!(
        daemon.events("detection").iter().all(|alert| alert["path"].as_str().unwrap().ends_with("w/file"))
    );
}

#[test]
fn a_killed_daemon_leaves_each_file_whole_somewhere() {
    let content = [MARK, &[7; 300_000]].concat();
    for delay in 0..8 {
        let sandbox = Sandbox::new();
        let files: Vec<_> = (0..20).map(|number| sandbox.write(format!("w/{number}"), &content)).collect();
        let daemon = guarding(&sandbox);
        std::thread::sleep(Duration::from_millis(3 * delay));
        drop(daemon);
        for record in quarantine(&sandbox, &["list"]).records() {
            quarantine(&sandbox, &["restore", record["id"].as_str().unwrap()]);
        }
        assert!(files.iter().all(|file| fs::read(file).unwrap() == content), "killed after {delay}");
    }
}

#[test]
fn the_command_gets_the_alert_as_data() {
    let sandbox = Sandbox::new();
    let script = r#"printf %s "$SIGSIEVE_PATH" > path; cat > input; mv input alert"#;
    let daemon =
        Daemon::start(&sandbox, &["--watch", "w"], &format!("actions.command = ['sh', '-c', '{script}']"));
    sandbox.write("w/$(touch ran); x", MARK);
    let alert = daemon.until("command", || fs::read(sandbox.path("alert")).ok());
    assert_eq!(serde_json::from_slice::<serde_json::Value>(&alert).unwrap()["signature"], "Test.Marker");
    assert!(
        fs::read_to_string(sandbox.path("path")).unwrap().ends_with("$(touch ran); x")
            && !sandbox.path("ran").exists()
    );
}

#[test]
fn a_command_that_hangs_is_ended() {
    let sandbox = Sandbox::new();
    let daemon =
        Daemon::start(&sandbox, &[], "actions = { command = ['sleep', '999'], command_timeout = '50ms' }");
    daemon.upload(MARK);
    daemon.until("failure", || (daemon.status()["command_failures"] == 1).then_some(()));
}

#[test]
fn an_alert_carries_a_rules_tags_and_author() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "r.yar",
        r#"rule R : web { meta: author = "the tests" strings: $a = "marked" condition: $a }"#,
    );
    let daemon = Daemon::start(&sandbox, &["-s", "r.yar"], "");
    assert_eq!(daemon.upload(b"marked"), "stream: YARA.R.UNOFFICIAL FOUND");
    let alert = daemon.event("detection");
    assert_eq!((&alert["tags"][0], &alert["metadata"]["author"]), (&"web".into(), &"the tests".into()));
}
