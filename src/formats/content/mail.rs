//! Tells mail from other text.

use memchr::memmem::find;

/// A file that starts with one of these is mail to ClamAV, whatever follows.
const OPENINGS: &[&str] = &[
    "From ",
    ">From ",
    "From: ",
    "To: ",
    "For: ",
    "Date: ",
    "Subject: ",
    "Received: ",
    "Received-SPF: ",
    "Return-Path: ",
    "Return-path: ",
    "Message-ID: ",
    "Message-Id: ",
    "Delivered-To: ",
    "Delivery-date: ",
    "Envelope-to: ",
    "X-Apparently-To: ",
    "X-Envelope-From: ",
    "X-EVS",
    "X-Original-To: ",
    "X-Real-To: ",
    "X-Sieve: ",
    "X-Symantec-",
    "X-UIDL: ",
    "Hi. This is the qmail-send",
];

pub(super) fn is_mail(head: &[u8]) -> bool {
    if OPENINGS.iter().any(|opening| head.starts_with(opening.as_bytes())) {
        return true;
    }
    let headers = first_paragraph(head);
    let has = |name: &str| find(&headers, name.as_bytes()).is_some();
    let usual = ["\nmime-version:", "\nfrom:", "\nreceived:", "\nmessage-id:"];
    is_encoded(&headers) || has("\ncontent-type:") && usual.into_iter().any(has)
}

/// Whether the headers announce something that has to be decoded.
pub(super) fn has_encoded_parts(head: &[u8]) -> bool {
    is_encoded(&first_paragraph(head))
}

fn is_encoded(headers: &[u8]) -> bool {
    let says = |name: &str, value: &str| {
        let rest = find(headers, name.as_bytes()).map(|at| headers[at + name.len()..].trim_ascii_start());
        rest.is_some_and(|rest| rest.starts_with(value.as_bytes()))
    };
    says("\ncontent-type:", "multipart/") || says("\ncontent-transfer-encoding:", "base64")
}

/// The lines before the first empty one, in lower case, each behind a line feed. Nothing, if the
/// first is no header.
fn first_paragraph(head: &[u8]) -> Vec<u8> {
    let name = head.iter().take_while(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte)).count();
    let mut paragraph = Vec::new();
    if name > 0 && head.get(name) == Some(&b':') {
        for line in head.split(|&byte| byte == b'\n').take_while(|line| !matches!(line, [] | [b'\r'])) {
            paragraph.push(b'\n');
            paragraph.extend(line.iter().map(u8::to_ascii_lowercase));
        }
    }
    paragraph
}
