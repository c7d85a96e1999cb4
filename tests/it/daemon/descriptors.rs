//! `FILDES`: a client passes an open file, which goes on to a worker.

use std::fs::File;
use std::io::{IoSlice, Read, Seek, SeekFrom, Write};
use std::mem::MaybeUninit;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, sendmsg};

use super::{Daemon, converse};
use crate::support::{MARK, Sandbox};

fn pass(client: &mut UnixStream, file: impl AsFd) {
    client.write_all(b"zFILDES\0").unwrap();
    let (descriptors, mut space) =
        ([file.as_fd()], [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))]);
    let mut control = SendAncillaryBuffer::new(&mut space);
    assert!(control.push(SendAncillaryMessage::ScmRights(&descriptors)));
    sendmsg(&*client, &[IoSlice::new(&[0])], &mut control, SendFlags::empty()).unwrap();
}

/// The reply, without the daemon's number for the descriptor.
fn verdict(daemon: &Daemon, file: impl AsFd) -> String {
    let (mut client, mut reply) = (daemon.connect(), String::new());
    pass(&mut client, file);
    client.read_to_string(&mut reply).unwrap();
    assert!(reply.starts_with("fd["), "{reply}");
    reply.split_once("]: ").unwrap().1.trim_end_matches('\0').to_owned()
}

#[test]
fn a_passed_file_is_scanned_from_its_start_even_if_it_has_no_name() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &["--quarantine", "q"], "[actions]\nquarantine_socket_scans = true");
    let path = sandbox.write("bad", [MARK, &[0; 300_000]].concat());
    let mut file = File::open(&path).unwrap();
    file.seek(SeekFrom::Start(100)).unwrap();
    assert!(verdict(&daemon, &file).ends_with(" FOUND"));
    assert_eq!(file.stream_position().unwrap(), 100);
    assert_eq!(daemon.alert("/bad")["action"], "alert");
    std::fs::remove_file(path).unwrap();
    assert!(verdict(&daemon, &file).ends_with(" FOUND"));
    assert_eq!(verdict(&daemon, File::open(sandbox.write("good", "fine")).unwrap()), "OK");
}

#[test]
fn a_descriptor_that_cannot_be_read_is_never_clean() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &[], "");
    let write_only = File::options().write(true).open(sandbox.write("bad", MARK)).unwrap();
    assert!(verdict(&daemon, write_only).ends_with(" ERROR"));
    assert_eq!(verdict(&daemon, std::io::pipe().unwrap().0), "Not a regular file ERROR");
    assert_eq!(daemon.ask(b"zFILDES\0\0"), "No file descriptor received. ERROR\0");
}

#[test]
fn each_descriptor_of_a_session_gets_its_own_verdict() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &[], "");
    let mut client = daemon.connect();
    client.write_all(b"zIDSESSION\0").unwrap();
    for number in 1..=20 {
        let content = if number % 3 == 0 { MARK } else { b"fine" };
        pass(&mut client, File::open(sandbox.write(number.to_string(), content)).unwrap());
    }
    let replies = converse(client, b"zEND\0");
    assert_eq!(replies.split_terminator('\0').count(), 20);
    for reply in replies.split_terminator('\0') {
        let number: u32 = reply.split_once(':').unwrap().0.parse().unwrap();
        assert!(reply.ends_with(if number.is_multiple_of(3) { " FOUND" } else { ": OK" }), "{reply}");
    }
}
