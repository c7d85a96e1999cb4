//! The bytes after a PE file's last section, where installers and script compilers put their payloads.

use super::super::magics::{Magic, Magics};
use super::super::{Fault, Visitor};
use super::{autoit, installshield, nsis, pyinstaller};
use crate::formats::executable::Reader;
use crate::formats::executable::pe::{Directory, Pe};
use crate::object::Source;

/// The most payloads that are opened in one program.
const MAX_PAYLOADS: usize = 64;

/// Opens the payload whose magic number is at an offset, and says where it ends.
type Open = fn(&dyn Source, u64, &mut dyn Visitor) -> Result<u64, Fault>;

const INNO_SETUP: Magic = Magic {
    bytes: b"Inno Setup Setup Data (",
    // The version is padded with zeros to 64 bytes.
    confirm: |bytes| bytes.get(23).is_some_and(u8::is_ascii_digit) && bytes.get(48..64) == Some(&[0; 16]),
};

const PAYLOADS: &[(Magic, Open)] = &[
    (nsis::MAGIC, nsis::open),
    (autoit::EA05_MAGIC, autoit::open),
    (autoit::EA06_MAGIC, autoit::open),
    (installshield::wrapper::MAGIC, installshield::wrapper::open),
    (installshield::wrapper::STREAM_MAGIC, installshield::wrapper::open),
    (pyinstaller::MAGIC, pyinstaller::open),
    (INNO_SETUP, refuse_inno_setup),
];

pub(super) fn unpack(reader: &Reader<'_>, pe: &Pe, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let source = reader.source();
    let stored = pe.sections.iter().filter(|section| section.raw_size > 0);
    let start = stored.map(|section| section.raw_offset + section.raw_size).max().unwrap_or(0);
    // NSIS finds its payload by searching, so that may lie in a section that was stretched over it.
    let is_nsis_stub = pe.sections.iter().any(|section| section.name == b".ndata");
    let signature = pe.directory(Directory::Certificates).filter(|&(offset, _)| offset >= start);
    let end = signature.map_or(source.size(), |(offset, _)| offset.min(source.size()));
    if start >= source.size() && !is_nsis_stub {
        return Ok(());
    }
    if let Some(cookie) = pyinstaller::altered_cookie(reader, end) {
        pyinstaller::open(source, cookie, visitor).map(drop).or_else(|fault| visitor.go_on_from(fault))?;
    }
    // Inno Setup's files come first, so this is seen even where its directory was renamed or cut off.
    if reader.array(start) == Some(*b"zlb\x1a") {
        refuse_inno_setup(source, start, visitor)?;
    }
    let position = installshield::launcher::unpack(reader, start, visitor)?;
    search(source, if is_nsis_stub { 0 } else { position }, visitor)
}

fn search(source: &dyn Source, mut position: u64, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let (mut magics, mut opened) = (Magics::new(source, PAYLOADS), 0);
    while let Some((open, start)) = magics.next_from(position)? {
        opened += 1;
        if opened > MAX_PAYLOADS {
            return Err(Fault::Unsupported(format!("more than {MAX_PAYLOADS} payloads in one program")));
        }
        position = match open(source, start, visitor) {
            Ok(end) => end.max(start + 1),
            Err(fault) => visitor.go_on_from(fault).map(|()| start + 1)?,
        };
    }
    Ok(())
}

fn refuse_inno_setup(_: &dyn Source, start: u64, visitor: &mut dyn Visitor) -> Result<u64, Fault> {
    visitor.problem(Fault::Unsupported("Inno Setup format".into()));
    Ok(start)
}

#[cfg(test)]
mod tests {
    use super::super::samples::{open, program, with_overlay};
    use super::*;

    fn inno_directory() -> Vec<u8> {
        [&b"Inno Setup Setup Data (6.3.0)"[..], &[0; 35]].concat()
    }

    #[test]
    fn inno_setup_is_recognised_only_in_the_overlay() {
        let refused = [Fault::Unsupported("Inno Setup format".into())];
        assert_eq!(open(&with_overlay(&[&[1; 30_000][..], &inno_directory()].concat())).faults, refused);
        assert_eq!(open(&with_overlay(b"zlb\x1a\x5d\0\0")).faults, refused);
        assert_eq!(open(&program(b".text", &inno_directory())).faults, []);
        assert_eq!(
            open(&with_overlay(&b"Inno Setup Setup Data (6.3.0) is its magic. ".repeat(9))).faults,
            []
        );
    }

    #[test]
    fn payloads_are_counted() {
        let faults = open(&with_overlay(&inno_directory().repeat(MAX_PAYLOADS + 1))).faults;
        assert_eq!(faults.last(), Some(&Fault::Unsupported("more than 64 payloads in one program".into())));
    }
}
