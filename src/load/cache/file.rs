//! The layout of a cache file: the image first, so that it maps aligned, then the summary, then a trailer.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;

use bytemuck::{Pod, Zeroable};
use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use crate::engine;
use crate::load::Summary;
use crate::object::ReadBuffer;
use crate::os::image::ImageFile;
use crate::os::stamp::Stamp;

/// Names the layout and its version.
const MAGIC: [u8; 16] = *b"sigsieve cache 1";
const MAX_SUMMARY_BYTES: u64 = 64 << 20;
/// Small enough to stay in the processor's cache between the read and the hash.
const CHECKSUM_BUFFER_BYTES: usize = 128 << 10;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Trailer {
    image_checksum: u128,
    summary_checksum: u128,
    build: u128,
    image_bytes: u64,
    summary_bytes: u64,
    magic: [u8; 16],
}

/// A cache file that is to be written.
pub(super) struct Contents<'a> {
    image: &'a engine::Image,
    summary: Vec<u8>,
    build: u128,
}

impl<'a> Contents<'a> {
    pub fn new(image: &'a engine::Image, summary: &Summary, build: u128) -> io::Result<Self> {
        let summary = postcard::to_allocvec(summary).map_err(|_| io::ErrorKind::InvalidInput)?;
        Ok(Self { image, summary, build })
    }

    pub fn size(&self) -> u64 {
        self.image.size() + (self.summary.len() + size_of::<Trailer>()) as u64
    }

    pub fn write_to(&self, file: &mut File) -> io::Result<()> {
        self.image.write_to(file)?;
        let trailer = Trailer {
            image_checksum: self.image.checksum,
            summary_checksum: xxh3_128(&self.summary),
            build: self.build,
            image_bytes: self.image.size(),
            summary_bytes: self.summary.len() as u64,
            magic: MAGIC,
        };
        file.write_all(&[&self.summary, bytemuck::bytes_of(&trailer)].concat())
    }
}

/// An open cache file whose image has not been checked yet.
pub(super) struct Stored {
    pub file: File,
    trailer: Trailer,
    /// From before anything was read, so that any later write shows.
    stamp: Stamp,
}

impl Stored {
    /// Reads everything but the image, if this `build` wrote it.
    pub fn read(file: File, build: u128) -> io::Result<(Self, Summary)> {
        let mut trailer = Trailer::zeroed();
        let stamp = Stamp::of(&file.metadata()?);
        let trailer_at = stamp.size.saturating_sub(size_of::<Trailer>() as u64);
        file.read_exact_at(bytemuck::bytes_of_mut(&mut trailer), trailer_at)?;
        require(trailer.magic == MAGIC && trailer.build == build)?;
        require(trailer.image_bytes.checked_add(trailer.summary_bytes) == Some(trailer_at))?;
        require(trailer.summary_bytes <= MAX_SUMMARY_BYTES)?;

        let mut summary = vec![0; trailer.summary_bytes as usize];
        file.read_exact_at(&mut summary, trailer.image_bytes)?;
        require(xxh3_128(&summary) == trailer.summary_checksum)?;
        let summary = postcard::from_bytes(&summary).map_err(|_| io::ErrorKind::InvalidData)?;
        Ok((Self { file, trailer, stamp }, summary))
    }

    pub fn image_bytes(&self) -> u64 {
        self.trailer.image_bytes
    }

    /// Reads the image rather than mapping it, which would make every page of it resident.
    pub fn test_checksum(&self) -> io::Result<()> {
        let (mut hasher, mut buffer) = (Xxh3::new(), ReadBuffer::new(CHECKSUM_BUFFER_BYTES));
        for offset in (0..self.image_bytes()).step_by(CHECKSUM_BUFFER_BYTES) {
            let length = (self.image_bytes() - offset).min(CHECKSUM_BUFFER_BYTES as u64) as usize;
            self.file.read_exact_at(&mut buffer[..length], offset)?;
            hasher.update(&buffer[..length]);
        }
        require(hasher.digest128() == self.trailer.image_checksum)
    }

    pub fn into_image_file(self) -> ImageFile {
        ImageFile { length: self.image_bytes(), stamp: Some(self.stamp), file: self.file }
    }
}

fn require(holds: bool) -> io::Result<()> {
    if holds { Ok(()) } else { Err(io::ErrorKind::InvalidData.into()) }
}
