//! The process that is opening a file.

use crate::os::fanotify::session_of;

/// How far up the tree of processes the daemon is looked for.
const MAX_ANCESTORS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Opener {
    pub pid: u32,
    /// The effective user id, if the process can be seen.
    pub uid: Option<u32>,
    parent: Option<u32>,
}

impl Opener {
    /// The process is held in its open, so its id cannot pass to another meanwhile.
    pub fn of(pid: u32) -> Self {
        Self::from_status(pid, &std::fs::read(format!("/proc/{pid}/status")).unwrap_or_default())
    }

    fn from_status(pid: u32, status: &[u8]) -> Self {
        let number = |key: &[u8], index| {
            let values = status.split(|&byte| byte == b'\n').find_map(|line| line.strip_prefix(key))?;
            str::from_utf8(values).ok()?.split_whitespace().nth(index)?.parse().ok()
        };
        Self { pid, uid: number(b"Uid:", 1), parent: number(b"PPid:", 0) }
    }

    /// The daemon's workers and alert commands are exempt too. A scan would wait for its own worker, and a
    /// command that reads the infected file would raise the next alert.
    pub fn is_exempt(&self, users: &[u32]) -> bool {
        self.uid.is_some_and(|uid| users.contains(&uid)) || self.descends_from_daemon()
    }

    fn descends_from_daemon(&self) -> bool {
        let daemon = std::process::id();
        // Nearly every process is in another session, which spares reading about its ancestors.
        let in_session = || session_of(self.pid) == session_of(daemon);
        let ancestors = std::iter::successors(self.parent, |&pid| Self::of(pid).parent);
        self.parent == Some(daemon) || in_session() && ancestors.take(MAX_ANCESTORS).any(|pid| pid == daemon)
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader};
    use std::process::{Command, Stdio};

    use super::*;

    #[test]
    fn a_user_is_exempt_by_effective_id() {
        let opener = Opener::from_status(0, b"Name:\tUid: 0 0\xff\nPPid:\t0\nUid:\t0\t33\t0\t33\n");
        assert!(opener.is_exempt(&[7, 33]) && !opener.is_exempt(&[0]));
        assert!(!Opener::of(0).is_exempt(&[0]), "a process that cannot be seen");
    }

    #[test]
    fn children_and_their_children_are_exempt_and_others_are_not() {
        let script = "sh -c 'echo $$; read line'; true";
        let mut shell = Command::new("sh");
        let mut child =
            shell.args(["-c", script]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let line = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        for pid in [child.id(), line.parse().unwrap()] {
            assert!(Opener::of(pid).is_exempt(&[]), "{pid}");
        }
        assert!(!Opener::of(std::os::unix::process::parent_id()).is_exempt(&[]));
        child.wait().unwrap();
    }
}
