//! The HTTP interface.

use std::net::TcpStream;

use super::{Daemon, converse};
use crate::support::Sandbox;

#[test]
fn routes_scan_and_report() {
    let sandbox = Sandbox::new();
    sandbox.write("token", "secret\n");
    let daemon = Daemon::start(
        &sandbox,
        &["--http", "127.0.0.1:0"],
        "clients = { http_token_file = 'token', max_stream_size = 99 }",
    );
    let send = |start: &str, rest: &str| {
        let client = TcpStream::connect(daemon.event("ready")["http"].as_str().unwrap()).unwrap();
        converse(client, format!("{start} HTTP/1.1\r\nConnection: close\r\n{rest}").as_bytes())
    };
    let post =
        |token: &str, rest: &str| send("POST /scan", &format!("Authorization: Bearer {token}\r\n{rest}"));
    let chunked = "Transfer-Encoding: chunked\r\n\r\n5\r\nSIEVE\r\n5\r\n-MARK\r\n0\r\n\r\n";
    let cases = [
        (post("secret", chunked), "200", r#""verdict":"infected","bytes":10"#),
        (post("secret", "Content-Length: 1\r\n\r\nx"), "200", r#""verdict":"clean""#),
        (post("wrong", chunked), "401", "token"),
        (post("secret", "Content-Length: 100\r\n\r\n"), "413", "max_stream_size"),
        (send("GET /scan", "\r\n"), "405", "POST"),
        (send("GET /other", "\r\n"), "404", "/scan"),
        (send("GET /healthz", "\r\n"), "200", r#""status":"ok""#),
        (send("GET /readyz", "\r\n"), "200", "true"),
        (send("GET /metrics", "\r\n"), "200", r#"sigsieve_scans_total{source="http",verdict="infected"} 1"#),
    ];
    for (reply, status, text) in cases {
        assert!(reply.starts_with(&format!("HTTP/1.1 {status}")) && reply.contains(text), "{reply}");
    }
}
