//! The HTTP interface.

use std::net::TcpStream;

use super::{Daemon, converse};
use crate::containers::build::{gzip, zip, zlib};
use crate::support::{MARK, Sandbox};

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

#[test]
fn forms_and_encoded_bodies_are_unwrapped() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &["--http", "127.0.0.1:0"], "");
    let post = |headers: &str, body: &[u8]| {
        let client = TcpStream::connect(daemon.event("ready")["http"].as_str().unwrap()).unwrap();
        let length = body.len();
        let head = format!(
            "POST /scan HTTP/1.1\r\nConnection: close\r\nContent-Length: {length}\r\n{headers}\r\n\r\n"
        );
        converse(client, &[head.as_bytes(), body].concat())
    };
    let form = |content: &[u8]| {
        let part =
            |name| format!("--b\r\nContent-Disposition: form-data; name=f; filename=\"{name}\"\r\n\r\n");
        let filler = "x".repeat(300_000);
        [
            part("first").as_bytes(),
            filler.as_bytes(),
            b"\r\n",
            part("a.zip").as_bytes(),
            content,
            b"\r\n--b--\r\n",
        ]
        .concat()
    };
    let (is_form, infected) = ("Content-Type: multipart/form-data; boundary=b", form(&zip(&[("m", MARK)])));
    let cases = [
        (post(is_form, &infected), "200", r#""member":["a.zip","m"]"#),
        (post(is_form, &form(b"harmless")), "200", r#""verdict":"clean""#),
        (
            post(&format!("{is_form}\r\nContent-Encoding: gzip"), &gzip(&infected)),
            "200",
            r#""member":["a.zip","m"]"#,
        ),
        (post("Content-Encoding: deflate", &zlib(&MARK.repeat(9))), "200", r#""member":["<body>"]"#),
        (post("Content-Encoding: br", b"not Brotli"), "200", r#""verdict":"incomplete""#),
        (post("Content-Encoding: rot13", b"x"), "415", "rot13"),
    ];
    for (reply, status, text) in cases {
        assert!(reply.starts_with(&format!("HTTP/1.1 {status}")) && reply.contains(text), "{reply}");
    }
}
