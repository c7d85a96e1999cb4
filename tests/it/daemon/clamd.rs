//! The clamd protocol.

use std::io::Write;
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

use super::{Daemon, converse};
use crate::containers::build::{gzip, zip};
use crate::support::{MARK, Sandbox};

const FOUND: &str = "Test.Marker.UNOFFICIAL FOUND";

#[test]
fn commands_are_answered_in_their_own_framing() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &[], "");
    let folder = sandbox.write("tree/bad", MARK).parent().unwrap().display().to_string();
    sandbox.write("tree/good", "x");
    let cases = [
        ("PING".to_owned(), "PONG\n".to_owned()),
        ("zPING\0".into(), "PONG\0".into()),
        ("nRELOAD\n".into(), "RELOADING\n".into()),
        ("nNONSENSE\n".into(), "UNKNOWN COMMAND\n".into()),
        ("zIDSESSION\0zPING\0zPING\0zEND\0".into(), "1: PONG\x002: PONG\0".into()),
        (format!("SCAN {folder}/good"), format!("{folder}/good: OK\n")),
        (format!("CONTSCAN {folder}\n"), format!("{folder}/bad: {FOUND}\n")),
        (format!("zMULTISCAN {folder}\0"), format!("{folder}/bad: {FOUND}\0")),
        ("n".repeat(9000), "Command too long. ERROR\n".into()),
    ];
    for (request, reply) in cases {
        assert_eq!(daemon.ask(request.as_bytes()), reply);
    }
    assert!(daemon.ask(b"nVERSIONCOMMANDS\n").contains("| COMMANDS: SCAN"));
    assert!(daemon.ask(b"nSTATS\n").ends_with("END\n"));
}

#[test]
fn uploads_of_any_size_are_unpacked() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &[], "");
    let mut large = vec![0; 900_000];
    fastrand::Rng::with_seed(3).fill(&mut large);
    assert_eq!(daemon.upload(&large), "stream: OK");
    for inner in [MARK.repeat(9), [large, MARK.repeat(9)].concat()] {
        for upload in [gzip(&inner), zip(&[("a", &inner)]), inner] {
            assert_eq!(daemon.upload(&upload), format!("stream: {FOUND}"));
        }
    }
    assert_eq!(daemon.alert("stream")["source"], "socket");
}

#[test]
fn an_incomplete_scan_is_an_error_unless_configured() {
    let nested = gzip(&gzip(b"x"));
    for (setting, ending) in
        [("error", "(max_depth) ERROR"), ("found", "Heuristics.Limits.Exceeded.MaxRecursion FOUND")]
    {
        let sandbox = Sandbox::new();
        let daemon =
            Daemon::start(&sandbox, &[], &format!("limits.max_depth = 1\nclamd.incomplete = '{setting}'"));
        assert!(daemon.upload(&nested).ends_with(ending), "{}", daemon.upload(&nested));
    }
}

#[test]
fn the_defaults_are_safe() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &["--tcp", "127.0.0.1:0"], "");
    let tcp = TcpStream::connect(daemon.event("ready")["tcp"].as_str().unwrap()).unwrap();
    assert!(
        converse(tcp, format!("nSCAN {}\n", sandbox.path("m.toml").display()).as_bytes())
            .contains("refused over TCP")
    );
    assert!(daemon.ask(b"nSHUTDOWN\n").ends_with("ERROR\n"));
    assert_eq!(daemon.socket.metadata().unwrap().permissions().mode() & 0o777, 0o660);
    assert_eq!(sandbox.run(&["daemon", "-c", "d.toml", "--socket", "sock"]).code, 2);
    assert_eq!(daemon.ask(b"PING"), "PONG\n");
}

#[test]
fn clients_meet_their_limits() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(
        &sandbox,
        &[],
        "clients = { max_stream_size = 1000, stall_timeout = '100ms', command_timeout = '100ms' }",
    );
    let too_large = "INSTREAM size limit exceeded. ERROR";
    assert_eq!([daemon.upload(&[0; 1000]), daemon.upload(&[0; 3 << 20])], ["stream: OK", too_large]);
    assert_eq!(daemon.ask(b"nINSTREAM\n\xff\xff\xff\xff").trim_end(), too_large);
    for stalled in [&b""[..], b"nPI", b"nINSTREAM\n\0\0\0\x09part"] {
        assert_eq!(daemon.ask(stalled), "COMMAND READ TIMED OUT\n");
    }
}

#[test]
fn a_stalled_client_gives_way_and_a_busy_one_does_not() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &[], "clients.max_connections = 1");
    let stalled = daemon.connect();
    daemon.until("place", || (daemon.ask(b"PING") == "PONG\n").then_some(()));
    assert_eq!(converse(stalled, b""), "COMMAND READ TIMED OUT\n");

    std::fs::File::create(sandbox.path("huge")).unwrap().set_len(1 << 42).unwrap();
    let mut busy = daemon.connect();
    writeln!(busy, "nSCAN {}", sandbox.path("huge").display()).unwrap();
    assert_eq!(daemon.ask(b""), "Too many connections. ERROR\n");
}

#[test]
fn a_client_that_leaves_frees_its_worker() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &[], "");
    std::fs::File::create(sandbox.path("huge")).unwrap().set_len(1 << 42).unwrap();
    let mut client = daemon.connect();
    writeln!(client, "nSCAN {}", sandbox.path("huge").display()).unwrap();
    let live = |count: u8| {
        daemon.until("change of threads", || {
            daemon.ask(b"nSTATS\n").contains(&format!("live {count} ")).then_some(())
        })
    };
    live(2);
    drop(client);
    live(1);
}
