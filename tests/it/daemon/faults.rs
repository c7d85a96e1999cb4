//! Faults injected into workers. A file causes one by holding its name.

#![cfg(debug_assertions)]

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::Value;

use super::Daemon;
use super::workers::children;
use crate::support::{MARK, MARK_TOML, Sandbox};

const VARIABLE: &str = "SIGSIEVE_TEST_FAULTS";
const FAULTS: [&str; 9] =
    ["Abort", "Overflow", "Hang", "Allocate", "Hold", "Open", "Socket", "Exec", "Thread"];

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    // The description is what the worker tries to open or to run.
    let signature = |name| {
        format!("[[signature]]\nname = 'Fault.{name}'\ntext = 'FAULT-{name}'\ndescription = '/bin/false'\n")
    };
    sandbox.write("m.toml", FAULTS.map(signature).concat() + MARK_TOML);
    sandbox
}

fn start(sandbox: &Sandbox, setting: &str, flags: &[&str], config: &str) -> Daemon {
    Daemon::start_with(sandbox, flags, config, &[(VARIABLE, setting)])
}

fn records(command: &mut Command) -> Vec<Value> {
    let output = command.stderr(Stdio::null()).output().unwrap();
    String::from_utf8(output.stdout)
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[test]
fn without_the_variable_no_file_causes_a_fault() {
    let sandbox = sandbox();
    assert_eq!(sandbox.pipe(&["scan", "-s", "m.toml", "-"], b"FAULT-Abort").code, 1);
}

#[test]
fn a_fault_costs_one_file_of_a_batch() {
    let sandbox = sandbox();
    let faults = [
        (90, "Abort", "error", "SIGABRT"),
        (130, "Overflow", "error", "overflowed its stack"),
        (131, "Allocate", "incomplete", "max_scan_memory"),
        (199, "Hang", "incomplete", "max_time"),
    ];
    let names: Vec<_> = (0..250).map(|number| number.to_string()).collect();
    for (number, name) in names.iter().enumerate() {
        sandbox.write(name, if number % 7 == 0 { MARK } else { b"fine" });
    }
    for (number, fault, ..) in faults {
        sandbox.write(&names[number], format!("FAULT-{fault}"));
    }
    let flags = ["scan", "-j1", "--json", "--max-time=2s", "--max-scan-memory=64M", "-s", "m.toml"];
    let records = records(sandbox.command(&flags).args(&names).env(VARIABLE, ""));
    assert_eq!(records.len(), names.len());
    for (number, record) in records.iter().enumerate() {
        let usual = (0, "", if number % 7 == 0 { "infected" } else { "clean" }, "");
        let (_, _, verdict, reason) = faults.into_iter().find(|fault| fault.0 == number).unwrap_or(usual);
        assert!(record["path"] == names[number] && record["verdict"] == verdict, "{record}");
        assert!(record["reasons"].to_string().contains(reason), "{record}");
    }
}

#[test]
fn slow_files_end_a_batch_and_the_rest_keep_their_own_verdicts() {
    let sandbox = sandbox();
    // The second batch has the next sixteen files. The last would hold back all its reports.
    let content = |number| match number {
        2 | 3 | 8 | 9 => &b"FAULT-Hold"[..],
        5 | 7 => MARK,
        16 => b"FAULT-Hang",
        _ => b"fine",
    };
    let paths: Vec<_> = (0..17).map(|number| sandbox.write(number.to_string(), content(number))).collect();
    let mut command = sandbox.command(&["scan", "-j1", "--json", "--max-time=30s", "-s", "m.toml"]);
    let mut scan = command.args(&paths).env(VARIABLE, "").stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(scan.stdout.take().unwrap()).lines();
    for number in 0..9 {
        let record: Value = serde_json::from_str(&lines.next().unwrap().unwrap()).unwrap();
        assert_eq!(
            record["verdict"],
            if content(number) == b"fine" { "clean" } else { "infected" },
            "{record}"
        );
    }
    scan.kill().unwrap();
    scan.wait().unwrap();
    assert!(!lines.any(|line| line.unwrap().contains("max_time")));
}

/// With a mechanism turned off the same attempts succeed, which shows that they could.
#[test]
fn a_worker_can_open_no_file_make_no_socket_and_run_no_program() {
    let sandbox = sandbox();
    let escapes = |daemon: &Daemon| {
        // A worker that has become another program never answers.
        let attempts = [("Open", "allowed"), ("Socket", "allowed"), ("Exec", "the worker that scanned it")];
        assert!(daemon.upload(b"FAULT-Thread").contains("allowed"));
        attempts.map(|(fault, success)| {
            let reply = daemon.upload(format!("FAULT-{fault}").as_bytes());
            assert_ne!(reply.contains(success), reply.contains("refused"), "{reply}");
            reply.contains(success)
        })
    };
    for setting in ["", "no-landlock", "no-seccomp", "no-landlock,no-seccomp"] {
        let daemon = start(&sandbox, setting, &[], "");
        let in_force = daemon.status()["workers"]["confinement"].clone();
        let (landlock, seccomp) = (in_force["landlock"] == true, in_force["seccomp"] == true);
        assert!(!(landlock && setting.contains("landlock") || seccomp && setting.contains("seccomp")));
        assert!(seccomp || setting.contains("seccomp"), "this kernel refuses a seccomp filter");
        assert_eq!(escapes(&daemon), [!landlock && !seccomp, !seccomp, !landlock && !seccomp], "{setting}");
        assert_eq!(daemon.events("confinement_missing").len(), usize::from(!(landlock && seccomp)));
        let status = sandbox.run(&["status", "--socket", "sock"]);
        assert_eq!((status.code, status.stdout.contains("confinement: complete")), (0, landlock && seccomp));
    }
}

#[test]
fn a_watched_file_that_kills_workers_is_given_up_until_it_changes() {
    let sandbox = sandbox();
    sandbox.write("w/killer", "FAULT-Abort");
    let daemon = start(&sandbox, "", &["--watch", "w"], "[watcher]\nsweep_interval = '100ms'");
    let crashes = || daemon.status()["workers"]["lost"]["crash"].as_u64().unwrap();
    let sweeps = || daemon.status()["sweeps"].as_u64().unwrap();
    daemon.until("second crash", || (crashes() >= 2).then_some(()));
    let before = sweeps();
    daemon.until("further sweeps", || (sweeps() > before + 25).then_some(()));
    assert_eq!(crashes(), 2);
    assert!(daemon.event("worker_lost")["path"].as_str().unwrap().ends_with("w/killer"));
    assert_eq!(daemon.events("error").len(), 1);
    sandbox.write("w/killer", MARK);
    daemon.alert("w/killer");
}

#[test]
fn scans_that_hang_hold_up_no_quick_one_and_end_with_their_clients() {
    let sandbox = sandbox();
    let daemon = start(&sandbox, "", &["--threads", "1"], "[budget]\nworkers = 4");
    let hang = |_| {
        let mut client = daemon.connect();
        std::io::Write::write_all(
            &mut client,
            &[b"nINSTREAM\n", &super::chunk(b"FAULT-Hang")[..], &[0; 4]].concat(),
        )
        .unwrap();
        client
    };
    let clients = [(); 3].map(hang);
    daemon.until("hanging scans", || (daemon.status()["workers"]["busy"] == 2).then_some(()));
    assert_eq!(daemon.upload(b"fine"), "stream: OK");
    assert!(children(daemon.child.id()).len() <= 4);
    drop(clients);
    daemon.until("free workers", || (daemon.status()["workers"]["busy"] == 0).then_some(()));
}

#[test]
fn scans_that_do_not_fit_in_memory_together_take_turns() {
    let sandbox = sandbox();
    let daemon = start(&sandbox, "", &["--threads", "3"], "[budget]\nmemory = '64MB'\nworkers = 12");
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| assert!(daemon.upload(b"FAULT-Hold").ends_with("FOUND")));
        }
    });
    assert!(daemon.upload(b"FAULT-Allocate").contains("max_scan_memory"));
    assert_eq!(daemon.status()["workers"]["lost"]["memory"], 1);
}
