//! Files that lie end to end in one compressed stream, which is decoded once for all of them.

use std::io::{self, Read};

use lzxd::{Lzxd, WindowSize};

use super::ahead::Exact;
use super::{Fault, Member, Visited, Visitor};

pub(super) struct File {
    /// Which of the container's streams it is in.
    pub stream: u64,
    pub offset: u64,
    pub size: u64,
    pub member: Member,
}

/// Sorts files into the order of their content, and gives those of each stream together.
pub(super) fn by_stream(files: &mut Vec<File>) -> impl Iterator<Item = &[File]> {
    files.retain(|file| file.size > 0);
    files.sort_by_key(|file| (file.stream, file.offset, file.size));
    // Two names may share their content.
    files.dedup_by_key(|file| (file.stream, file.offset, file.size));
    files.chunk_by(|one, other| one.stream == other.stream)
}

/// Hands over the files of one stream, or the reason why it could not be opened.
pub(super) fn visit(
    stream: Result<impl Read, Fault>,
    files: &[File],
    visitor: &mut dyn Visitor,
) -> Result<(), Fault> {
    let (mut stream, mut position) = match stream {
        Ok(stream) => (stream, 0),
        Err(fault) => {
            return files.iter().try_for_each(|file| visitor.unreadable(&file.member, fault.clone()));
        }
    };
    for file in files {
        if file.offset < position {
            visitor.unreadable(&file.member, Fault::damaged("members overlap"))?;
            continue;
        }
        // What lies between files is handed over too, so that the limits count it.
        let gap = Member::named("<unlisted data>");
        for (member, size) in [(&gap, file.offset - position), (&file.member, file.size)] {
            if size > 0 && visitor.member(member, &mut Exact(stream.by_ref().take(size)))? == Visited::Part {
                return Ok(());
            }
        }
        position = file.offset.saturating_add(file.size);
    }
    Ok(())
}

/// An LZX decoder with a window of `2^bits` bytes.
pub(super) fn lzx(bits: u64) -> io::Result<Box<Lzxd>> {
    use WindowSize::{KB32, KB64, KB128, KB256, KB512, MB1, MB2};
    let window = [KB32, KB64, KB128, KB256, KB512, MB1, MB2].get((bits as usize).wrapping_sub(15)).copied();
    window
        .map(|window| Box::new(Lzxd::new(window)))
        .ok_or_else(|| io::Error::other("its window size is impossible"))
}
