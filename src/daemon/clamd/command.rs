//! Finds the next command in the bytes that a client has sent.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

/// The longest path, and room for a command's name.
pub const MAX_COMMAND_BYTES: usize = 4096 + 32;

/// What a client asks for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Command {
    /// `PING`
    Ping,
    /// `VERSION`
    Version,
    /// `VERSIONCOMMANDS`
    VersionCommands,
    /// `STATS`
    Stats,
    /// `RELOAD`
    Reload,
    /// `SHUTDOWN` or `QUIT`
    Shutdown,
    /// `DETSTATS` or `DETSTATSCLEAR`, which clamd lists and answers with nothing.
    Retired,
    /// `INSTREAM`
    Instream,
    /// `FILDES`
    Fildes,
    /// `IDSESSION`
    Session,
    /// `END`
    End,
    /// One of the four commands that name a path.
    Scan(Mode, PathBuf),
    /// `STATUS`, sigsieve's own: the status as JSON.
    Status,
    /// `RELOADWAIT`, sigsieve's own: a reload, and then the status.
    ReloadWait,
    /// Anything else.
    Unknown,
    /// More than [`MAX_COMMAND_BYTES`] without an end.
    TooLong,
}

/// How a path is scanned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// `SCAN`: up to the first infected file.
    First,
    /// `CONTSCAN`: every file.
    Every,
    /// `MULTISCAN`: every file, several at once.
    Parallel,
    /// `ALLMATCHSCAN`: every file, and every signature.
    AllMatches,
}

const PLAIN: [(&str, Command); 15] = [
    ("PING", Command::Ping),
    ("VERSION", Command::Version),
    ("VERSIONCOMMANDS", Command::VersionCommands),
    ("STATS", Command::Stats),
    ("RELOAD", Command::Reload),
    ("SHUTDOWN", Command::Shutdown),
    ("QUIT", Command::Shutdown),
    ("DETSTATS", Command::Retired),
    ("DETSTATSCLEAR", Command::Retired),
    ("INSTREAM", Command::Instream),
    ("FILDES", Command::Fildes),
    ("IDSESSION", Command::Session),
    ("END", Command::End),
    ("STATUS", Command::Status),
    ("RELOADWAIT", Command::ReloadWait),
];
const WITH_PATH: [(&str, Mode); 4] = [
    ("SCAN ", Mode::First),
    ("CONTSCAN ", Mode::Every),
    ("MULTISCAN ", Mode::Parallel),
    ("ALLMATCHSCAN ", Mode::AllMatches),
];

/// A command, and how it was framed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    /// What is asked.
    pub command: Command,
    /// What ends each line of the reply.
    pub terminator: u8,
    /// How many bytes the command took.
    pub length: usize,
}

/// The command at the start of `bytes`, or none if more must arrive first.
///
/// `z` starts a command that ends at a NUL, and `n` one that ends at a line feed. One with no
/// prefix ends at either or, since old clients send neither, with the bytes at hand.
pub fn parse(bytes: &[u8]) -> Option<Request> {
    let window = &bytes[..bytes.len().min(MAX_COMMAND_BYTES)];
    let (start, terminator, end) = match window.first()? {
        b'z' => (1, 0, memchr::memchr(0, window)),
        b'n' => (1, b'\n', memchr::memchr(b'\n', window)),
        _ => (0, b'\n', memchr::memchr2(0, b'\n', window)),
    };
    let (command, length) = match end {
        Some(end) => (recognise(&window[start..end], terminator), end + 1),
        None if window.len() == MAX_COMMAND_BYTES => (Command::TooLong, window.len()),
        None if start == 1 || is_unfinished(window) => return None,
        None => (recognise(window, terminator), window.len()),
    };
    Some(Request { command, terminator, length })
}

fn recognise(line: &[u8], terminator: u8) -> Command {
    let line = line.strip_suffix(b"\r").filter(|_| terminator == b'\n').unwrap_or(line);
    let plain = PLAIN.into_iter().find(|(name, _)| name.as_bytes() == line).map(|(_, command)| command);
    let with_path = WITH_PATH.into_iter().find_map(|(name, mode)| {
        let path = line.strip_prefix(name.as_bytes()).filter(|path| !path.contains(&0))?;
        Some(Command::Scan(mode, OsStr::from_bytes(path).into()))
    });
    plain.or(with_path).unwrap_or(Command::Unknown)
}

/// Whether `bytes` are no command yet, but the start of one.
fn is_unfinished(bytes: &[u8]) -> bool {
    let mut names = PLAIN.iter().map(|(name, _)| *name).chain(WITH_PATH.iter().map(|(name, _)| *name));
    PLAIN.iter().all(|(name, _)| name.as_bytes() != bytes)
        && names.any(|name| name.as_bytes().starts_with(bytes))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_are_framed_by_their_prefix() {
        let scan = |path: &str| Command::Scan(Mode::First, path.into());
        let cases = [
            ("zPING\0zEND\0", Command::Ping, 0, 6),
            ("nPING\r\n", Command::Ping, b'\n', 7),
            ("PING", Command::Ping, b'\n', 4),
            ("PING\0", Command::Ping, b'\n', 5),
            ("VERSION", Command::Version, b'\n', 7),
            ("SCAN /a b", scan("/a b"), b'\n', 9),
            ("zSCAN /a\n\r\0", scan("/a\n\r"), 0, 11),
            ("nSCAN /a\0b\n", Command::Unknown, b'\n', 11),
            ("nPING x\n", Command::Unknown, b'\n', 8),
            ("zSCAN\0", Command::Unknown, 0, 6),
            ("\n", Command::Unknown, b'\n', 1),
        ];
        for (sent, command, terminator, length) in cases {
            assert_eq!(parse(sent.as_bytes()), Some(Request { command, terminator, length }), "{sent:?}");
        }
    }

    #[test]
    fn the_start_of_a_command_waits_for_the_rest() {
        for sent in ["", "z", "nPING", "zPING\n", "PI", "SCAN", "SCAN ", "VERSIONC"] {
            assert_eq!(parse(sent.as_bytes()), None, "{sent:?}");
        }
    }

    #[test]
    fn an_endless_command_is_cut_off() {
        assert_eq!(parse(&[b'n'; MAX_COMMAND_BYTES - 1]), None);
        assert_eq!(parse(&[b'n'; MAX_COMMAND_BYTES]).unwrap().command, Command::TooLong);
    }
}
