//! Configuration, reloading and stopping.

use std::io::Write;
use std::os::unix::fs::symlink;

use rustix::process::Signal;

use super::{Daemon, chunk, converse};
use crate::support::{MARK, MARK_TOML, Sandbox};

fn found(name: &str) -> String {
    format!("stream: {name}.UNOFFICIAL FOUND")
}

#[test]
fn a_wrong_config_is_named_with_its_line() {
    let sandbox = Sandbox::new();
    for config in
        ["socket = 's'\nwach = ['w']", "socket = 's'\nthreads = 'many'", "[limits]\nmax_time = '5 weeks'"]
    {
        sandbox.write("d.toml", config);
        let ran = sandbox.run(&["daemon", "-c", "d.toml"]);
        assert!(ran.code == 2 && ran.stderr.contains("d.toml:2"), "{ran:?}");
    }
}

#[test]
fn every_default_in_the_shipped_config_can_be_set() {
    let is_default = |line: &&str| {
        line.starts_with('[') || line.starts_with('#') && line[1..].starts_with(char::is_lowercase)
    };
    let lines = include_str!("../../../config/sigsieve.toml").lines().filter(is_default);
    let config: Vec<_> = lines.map(|line| line.trim_start_matches('#')).collect();
    let sandbox = Sandbox::new();
    assert!(config.len() > 20);
    assert_eq!(Daemon::start(&sandbox, &[], &config.join("\n")).upload(MARK), found("Test.Marker"));
}

#[test]
fn each_way_to_ask_reloads_and_a_scan_in_flight_keeps_its_set() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &[], "reload.automatic = false");
    let mut early = daemon.connect();
    early.write_all(&[b"nINSTREAM\n", &chunk(&MARK.repeat(99_999))[..]].concat()).unwrap();
    let ways: [&dyn Fn(); 4] = [
        &|| daemon.signal(Signal::HUP),
        &|| daemon.signal(Signal::USR2),
        &|| assert_eq!(daemon.ask(b"RELOAD"), "RELOADING\n"),
        &|| assert_eq!(sandbox.run(&["reload", "--socket", "sock"]).code, 0),
    ];
    for (number, ask) in ways.into_iter().enumerate() {
        sandbox.write("m.toml", MARK_TOML.replace("Test.Marker", &format!("N{number}")));
        ask();
        daemon.until("reload", || (daemon.upload(MARK) == found(&format!("N{number}"))).then_some(()));
    }
    assert_eq!(converse(early, &[0; 4]).trim_end(), found("Test.Marker"));
}

#[test]
fn a_broken_source_leaves_the_old_set_serving() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &[], "");
    for broken in ["", &MARK_TOML[..MARK_TOML.len() - 5], "[[signature]]\n"] {
        sandbox.write("m.toml", broken);
        let ran = sandbox.run(&["reload", "--socket", "sock"]);
        assert!(ran.code != 0 && (ran.stdout + &ran.stderr).contains("m.toml"));
        assert_eq!(
            (daemon.upload(MARK), &daemon.status()["status"]),
            (found("Test.Marker"), &"degraded".into())
        );
    }
}

#[test]
fn a_swapped_data_link_reloads_once_without_duplicates() {
    let sandbox = Sandbox::new();
    let publish = |name: &str| {
        sandbox.write(format!("s/..{name}/m.toml"), MARK_TOML.replace("Test.Marker", name));
        symlink(format!("..{name}"), sandbox.path("s/..new")).unwrap();
        std::fs::rename(sandbox.path("s/..new"), sandbox.path("s/..data")).unwrap();
    };
    publish("One");
    symlink("..data/m.toml", sandbox.path("s/m.toml")).unwrap();
    let daemon = Daemon::start(&sandbox, &["-s", "s"], "reload.check_interval = '50ms'");
    publish("Two");
    assert_eq!(daemon.event("reloaded")["signatures"], 1);
    assert_eq!((daemon.upload(MARK), daemon.events("reloaded").len()), (found("Two"), 1));
}

#[test]
fn sigterm_lets_an_upload_finish() {
    let sandbox = Sandbox::new();
    let mut daemon = Daemon::start(&sandbox, &[], "");
    let mut client = daemon.connect();
    client.write_all(&[b"nINSTREAM\n", &chunk(&[b'x'; 1 << 20])[..]].concat()).unwrap();
    daemon.signal(Signal::TERM);
    daemon.event("stopping");
    assert_eq!(converse(client, &[chunk(MARK), vec![0; 4]].concat()).trim_end(), found("Test.Marker"));
    assert!(daemon.child.wait().unwrap().success() && !daemon.socket.exists());
}

#[test]
fn the_built_in_set_can_be_named_beside_files() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &["-s", "builtin:", "-s", "m.toml"], "");
    assert!(daemon.status()["signatures"]["count"].as_u64().unwrap() > 40);
}
