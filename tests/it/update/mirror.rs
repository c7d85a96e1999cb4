//! A web server on loopback that gives the answers it is told to, in turn.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

pub struct Mirror {
    pub address: String,
    answers: Arc<Mutex<VecDeque<Vec<u8>>>>,
    requests: Arc<Mutex<Vec<String>>>,
}

impl Mirror {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let mirror = Self { address, answers: Arc::default(), requests: Arc::default() };
        let (answers, requests) = (mirror.answers.clone(), mirror.requests.clone());
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let mut lines = BufReader::new(&client).lines().map_while(Result::ok);
                loop {
                    let head: Vec<_> = lines.by_ref().take_while(|line| !line.is_empty()).collect();
                    requests.lock().unwrap().push(head.join("\n").to_lowercase());
                    if !head.first().is_some_and(|line| line.starts_with("CONNECT")) {
                        break;
                    }
                    // As a proxy it is its own far end.
                    (&client).write_all(b"HTTP/1.1 200 OK\r\n\r\n").ok();
                }
                (&client).write_all(&answers.lock().unwrap().pop_front().unwrap_or_default()).ok();
            }
        });
        mirror
    }

    /// `head` is the status and any headers.
    pub fn answer(&self, head: &str, body: &[u8]) {
        self.answer_raw(&format!("{head}\r\nContent-Length: {}", body.len()), body);
    }

    pub fn answer_raw(&self, head: &str, body: &[u8]) {
        let head = format!("HTTP/1.1 {head}\r\nConnection: close\r\n\r\n");
        self.answers.lock().unwrap().push_back([head.as_bytes(), body].concat());
    }

    /// The heads of the requests since the last call, in lower case.
    pub fn requests(&self) -> Vec<String> {
        std::mem::take(&mut self.requests.lock().unwrap())
    }
}
