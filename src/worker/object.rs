//! One thing to scan, as the supervisor holds it.

use std::fs::{File, Metadata};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use rustix::fs::SeekFrom;

use super::budget::Class;
use super::protocol::Input;

#[derive(Clone, Copy)]
pub struct Object<'a> {
    pub name: &'a Path,
    pub input: Input,
    pub descriptors: [Option<BorrowedFd<'a>>; 2],
    /// The bytes of an [`Input::Inbox`].
    pub bytes: &'a [u8],
    /// How much there is to read, as far as that is known.
    pub size: u64,
}

impl<'a> Object<'a> {
    pub fn new(name: &'a Path, input: Input, descriptor: BorrowedFd<'a>, size: u64) -> Self {
        Self { name, input, descriptors: [Some(descriptor), None], bytes: &[], size }
    }

    pub fn file(file: &'a File, metadata: &Metadata, name: &'a Path) -> Self {
        if metadata.is_file() {
            let (size, owner) = (metadata.len(), metadata.uid());
            let input = if size == 0 || metadata.blocks() == 0 {
                Input::Hollow
            } else {
                Input::Regular { size, owner }
            };
            return Self::new(name, input, file.as_fd(), size);
        }
        // Only seeking tells the size of a block device.
        let seek = |to| rustix::fs::seek(file, to).ok();
        let end = || {
            let (position, end) = (seek(SeekFrom::Current(0))?, seek(SeekFrom::End(0))?);
            seek(SeekFrom::Start(position)).map(|_| end)
        };
        let size = metadata.file_type().is_block_device().then(end).flatten();
        Self::new(name, Input::Special, file.as_fd(), size.unwrap_or(0))
    }

    pub fn class(&self) -> Class {
        Class::of_size(self.size)
    }
}
