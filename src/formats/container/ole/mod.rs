//! OLE2 compound files: Office documents, Outlook messages and installers. Every stream is a
//! member, whether or not the directory's tree leads to it, and so is each module of VBA source.

mod compound;
pub(super) mod objects;
mod vba;

use std::io::Read;

use self::compound::{Compound, Stream};
use super::{Fault, Member, Visitor};
use crate::object::fields::le;
use crate::object::{Kind, Source};

pub(super) fn unpack(source: &dyn Source, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let file = Compound::open(source, visitor)?;
    // Source goes first: a detection in it says more than one in its compressed stream.
    vba::visit_modules(&file, visitor)?;
    for stream in file.streams.iter().filter(|stream| stream.size > 0) {
        let kind = match stream.name.to_lowercase().as_str() {
            "\u{1}ole10native" => Kind::OlePackage,
            "powerpoint document" => Kind::PowerPointRecords,
            _ => Kind::Data,
        };
        // Streams may share sectors, so they count towards the expansion ratio.
        let member = Member { kind, verbatim: false, ..Member::stored(stream.name.clone(), stream.size) };
        if is_encrypted(&file, stream) {
            visitor.unreadable(&member, Fault::Encrypted)?;
        } else {
            visitor.member(&member, &mut file.content(stream))?;
        }
    }
    Ok(())
}

fn is_encrypted(file: &Compound<'_>, stream: &Stream) -> bool {
    const WORD_IS_ENCRYPTED: u64 = 0x100;
    const EXCEL_PASSWORD_RECORD: u64 = 0x2f;
    let head = || {
        let mut head = Vec::new();
        // A stream that cannot be read is reported when it is scanned.
        let _ = file.content(stream).take(64).read_to_end(&mut head);
        head
    };
    match stream.name.as_str() {
        "EncryptedPackage" | "EncryptedSummary" => true,
        "WordDocument" => le(&head(), 10, 2) & WORD_IS_ENCRYPTED != 0,
        "Workbook" | "Book" => {
            let head = head();
            let records = std::iter::successors(Some(0), |&at| Some(at + 4 + le(&head, at + 2, 2)));
            records.take(3).any(|at| le(&head, at, 2) == EXCEL_PASSWORD_RECORD)
        }
        _ => false,
    }
}
