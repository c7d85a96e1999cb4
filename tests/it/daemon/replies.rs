//! The socket's settings: what clients are told, what they are refused, and what is left out.

use std::ffi::OsStr;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt};

use super::samples::encrypted_zip;
use super::{Daemon, converse};
use crate::containers::build::{gzip, tar};
use crate::support::{MARK, Sandbox};

const FOUND: &str = "Test.Marker.UNOFFICIAL FOUND";
const ACE: &[u8] = b"\0\0\x31\0\0\0\0**ACE**\x14\x14\x02\0\0\0\0\0\0\0\0\0\0\0\0\0";

fn cut_archive() -> Vec<u8> {
    let whole = gzip(&(0..=255).collect::<Vec<u8>>());
    whole[..whole.len() / 2].to_vec()
}

#[test]
fn each_reason_has_its_reply_and_is_logged_and_counted_whatever_that_is() {
    let sandbox = Sandbox::new();
    let config = "clamd.incomplete = { encrypted = 'found', damaged = 'ok' }";
    let daemon = Daemon::start(&sandbox, &["--http", "127.0.0.1:0"], config);
    assert_eq!(daemon.upload(&encrypted_zip()), "stream: Heuristics.Encrypted.Zip FOUND");
    assert_eq!(daemon.upload(&cut_archive()), "stream: OK");
    assert!(daemon.upload(ACE).ends_with(" ERROR"));
    let events =
        daemon.until("events", || Some(daemon.events("incomplete")).filter(|events| events.len() == 3));
    assert!(events[1]["reasons"].to_string().contains("damaged"));
    let metrics = daemon.metrics();
    for reason in ["encrypted", "damaged", "unsupported"] {
        assert!(
            metrics.contains(&format!("sigsieve_incomplete_total{{reason=\"{reason}\"}} 1\n")),
            "{metrics}"
        );
    }
}

#[test]
fn a_flood_of_one_reason_does_not_hide_a_stricter_one() {
    let sandbox = Sandbox::new();
    let daemon =
        Daemon::start(&sandbox, &[], "clamd.incomplete = { unsupported = 'ok', encrypted = 'found' }");
    let (names, locked): (Vec<_>, _) = ((0..150).map(|number| number.to_string()).collect(), encrypted_zip());
    let mut members: Vec<_> = names.iter().map(|name| (name.as_str(), ACE)).collect();
    members.push(("last", &locked));
    assert_eq!(daemon.upload(&tar(&members)), "stream: Heuristics.Encrypted.Zip FOUND");
}

#[test]
fn ok_hides_no_detection_and_makes_a_directory_ok() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &[], "clamd = { incomplete = 'ok', alert_larger_than = '1KB' }");
    let folder = sandbox.write("tree/locked.zip", encrypted_zip()).parent().unwrap().display().to_string();
    assert_eq!(daemon.ask(format!("CONTSCAN {folder}\n").as_bytes()), format!("{folder}: OK\n"));
    assert_eq!(daemon.upload(&[&encrypted_zip(), MARK].concat()), format!("stream: {FOUND}"));
    assert_eq!(daemon.upload(&[b'x'; 1024]), "stream: OK");
    assert_eq!(daemon.upload(&[b'x'; 1025]), "stream: Heuristics.Limits.Exceeded.MaxFileSize FOUND");
    assert_eq!(daemon.upload(&MARK.repeat(200)), format!("stream: {FOUND}"));
}

#[test]
fn a_refused_command_is_logged_with_its_setting_and_counted() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &["--tcp", "127.0.0.1:0", "--http", "127.0.0.1:0"], "");
    let tcp = TcpStream::connect(daemon.event("ready")["tcp"].as_str().unwrap()).unwrap();
    assert!(converse(tcp, b"CONTSCAN /nowhere\n").ends_with("ERROR\n"));
    let event = daemon.event("command_refused");
    assert_eq!(event["setting"], "clamd.allow_paths_over_tcp");
    assert!(event["client"].as_str().unwrap().starts_with("127.0.0.1:"));
    for command in ["nSHUTDOWN\n", "nNONSENSE\n", "nIDSESSION\nnRELOAD\n"] {
        daemon.ask(command.as_bytes());
    }
    let counts = &daemon.status()["refused_commands"];
    assert!(["path_over_tcp", "shutdown", "unknown", "in_session"].iter().all(|reason| counts[reason] == 1));
    assert!(daemon.metrics().contains("sigsieve_refused_commands_total{reason=\"path_over_tcp\"} 1\n"));
    assert!(sandbox.run(&["status", "--socket", "sock"]).stdout.contains("refused:     1 path_over_tcp"));
}

#[test]
fn every_tcp_address_is_served() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &[], "tcp = ['127.0.0.1:0', '127.0.0.2:0']");
    let ready = daemon.event("ready");
    let listed = ready["message"].as_str().unwrap().split("tcp: ").skip(1);
    let addresses: Vec<_> = listed.map(|rest| rest.trim_end_matches([',', ' ', ')'])).collect();
    assert!(addresses.len() == 2 && addresses[1].starts_with("127.0.0.2:"), "{ready}");
    for address in addresses {
        assert_eq!(converse(TcpStream::connect(address).unwrap(), b"nPING\n"), "PONG\n");
    }
}

#[test]
fn excluded_paths_are_named_as_such_and_cannot_be_borrowed() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &[], r"clamd = { exclude = 'cache', exclude_regex = '\.iso$' }");
    for name in ["t/cache/a", "u/b.iso", "v/bad"] {
        sandbox.write(name, MARK);
    }
    let top = sandbox.path("").display().to_string();
    let cases = [
        ("t", format!("{top}t/cache: Excluded\n{top}t: OK\n")),
        ("t/cache/a", format!("{top}t/cache/a: Excluded\n")),
        ("u", format!("{top}u/b.iso: Excluded\n{top}u: OK\n")),
        ("t/cache/../../v/bad", format!("{top}t/cache/../../v/bad: {FOUND}\n")),
    ];
    for (path, reply) in cases {
        assert_eq!(daemon.ask(format!("nCONTSCAN {top}{path}\n").as_bytes()), reply);
    }
}

#[test]
fn links_in_a_directory_are_followed_only_if_configured() {
    for (config, ending) in [("", ": OK\n"), ("clamd.follow_links = true", "FOUND\n")] {
        let sandbox = Sandbox::new();
        let daemon = Daemon::start(&sandbox, &[], config);
        std::os::unix::fs::symlink(sandbox.write("bad", MARK), sandbox.path("w/link")).unwrap();
        assert!(daemon.ask(format!("nSCAN {}\n", sandbox.path("w").display()).as_bytes()).ends_with(ending));
    }
}

#[test]
fn a_name_keeps_its_bytes_and_loses_its_line_breaks() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &[], "");
    sandbox.write(OsStr::from_bytes(b"w/caf\xe9\\: OK\nx"), MARK);
    let (folder, mut client, mut reply) = (sandbox.path("w"), daemon.connect(), Vec::new());
    writeln!(client, "nCONTSCAN {}", folder.display()).unwrap();
    client.read_to_end(&mut reply).unwrap();
    let expected = [folder.as_os_str().as_bytes(), b"/caf\xe9\\: OK\\nx: ", FOUND.as_bytes(), b"\n"];
    assert_eq!(reply, expected.concat());
}

#[test]
fn an_imported_config_answers_as_clamd_and_opens_its_socket_to_clamds_users() {
    let sandbox = Sandbox::new();
    let group = if rustix::process::geteuid().is_root() { 4321 } else { rustix::process::getegid().as_raw() };
    sandbox.write("clamd.conf", format!("LocalSocket sock\nLocalSocketGroup {group}\nScanPDF no\n"));
    let imported = sandbox.run(&["import-clamd", "clamd.conf"]);
    assert!(imported.stderr.contains("clamd.conf:3: ScanPDF no") && imported.stdout.contains("ScanPDF no"));
    let config = imported.stdout.replace("signatures = ", "# ");
    let daemon = Daemon::start(&sandbox, &[], &config);
    for harmless in [encrypted_zip(), cut_archive(), ACE.to_vec()] {
        assert_eq!(daemon.upload(&harmless), "stream: OK");
    }
    assert_eq!(daemon.status()["scans"]["incomplete"], 3);
    let socket = daemon.socket.metadata().unwrap();
    assert_eq!((socket.permissions().mode() & 0o777, socket.gid()), (0o666, group));
}
