//! Plays the kernel's part, so that the guard can be tested without root and without marking anything.

use std::fs::File;
use std::os::fd::{IntoRawFd, OwnedFd};
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::time::Duration;

use super::{Group, Header};

pub struct FakeKernel(UnixDatagram);

impl FakeKernel {
    pub fn start() -> (Self, &'static Group) {
        let (ours, theirs) = UnixDatagram::pair().unwrap();
        ours.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
        (Self(ours), Box::leak(Box::new(Group(File::from(OwnedFd::from(theirs))))))
    }

    /// Whether this process may open the file.
    pub fn open(&self, path: &Path, pid: u32) -> bool {
        let (descriptor, mut response) = (self.send(libc::FAN_OPEN_PERM, path, pid), [0; 8]);
        self.0.recv(&mut response).unwrap();
        assert_eq!(response[..4], descriptor.to_ne_bytes());
        response[4..] == libc::FAN_ALLOW.to_ne_bytes()
    }

    pub fn close_after_write(&self, path: &Path) {
        self.send(libc::FAN_CLOSE_WRITE, path, 0);
    }

    fn send(&self, mask: u64, path: &Path, pid: u32) -> i32 {
        let (descriptor, length) = (File::open(path).unwrap().into_raw_fd(), size_of::<Header>() as u16);
        let fields: [&[u8]; 6] = [
            &u32::from(length).to_ne_bytes(),
            &[libc::FANOTIFY_METADATA_VERSION, 0],
            &length.to_ne_bytes(),
            &mask.to_ne_bytes(),
            &descriptor.to_ne_bytes(),
            &pid.to_ne_bytes(),
        ];
        self.0.send(&fields.concat()).unwrap();
        descriptor
    }
}
