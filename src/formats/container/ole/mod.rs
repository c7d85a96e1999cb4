//! OLE2 compound files: Office documents, Outlook messages and installers. Every stream is a
//! member, whether or not the directory's tree leads to it, and so is what is encoded in the streams.

pub(super) mod active_mime;
mod compound;
mod drawings;
mod excel;
pub(super) mod hwp;
mod locks;
pub(super) mod objects;
mod package_key;
pub(super) mod power_point;
mod rc4_key;
#[cfg(test)]
mod tests;
mod vba;

use std::io::BufRead;

use self::compound::{Compound, Stream};
use self::locks::Locks;
use super::encodings::{inflated, is_zlib};
use super::{Fault, Member, Part, Visitor};
use crate::object::{Kind, Source};

pub(super) fn unpack(source: &dyn Source, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let file = Compound::open(source, visitor)?;
    // Source goes first: a detection in it says more than one in its compressed stream.
    vba::visit_modules(&file, visitor)?;
    let (locks, room, mut pictures) = (Locks::find(&file, visitor), visitor.decoder_memory() / 2, 0);
    let mut headers = file.streams.iter().filter(|stream| stream.is_named("FileHeader"));
    let mut hwp = headers.find_map(|header| hwp::Properties::parse(&file.head(header, 64)));
    if hwp.take_if(|properties| properties.is_encrypted()).is_some() {
        visitor.problem(Fault::Encrypted);
    }
    for stream in file.streams.iter().filter(|stream| stream.size > 0) {
        let open = || locks.open(&file, stream, room);
        Part::declare(visitor, member(stream)).decode_or_refuse(open())?;
        if locks.covers(stream) {
            // A list of hashes may have the stream as it is stored.
            let stored = Member { kind: Kind::Data, size: Some(stream.size), reread: true, ..member(stream) };
            visitor.member(&stored, &mut file.content(stream))?;
        }
        if let Some(properties) = hwp {
            properties.visit(stream, || file.content(stream), visitor)?;
        }
        match &stream.name.to_lowercase()[..] {
            "workbook" | "book" => {
                open().map_or(Ok(()), |mut records| excel::visit_continued(&mut records, visitor))?
            }
            "pictures" | "data" | "worddocument" | "escherdelaystm" => {
                open().map_or(Ok(()), |mut records| drawings::visit(&mut records, &mut pictures, visitor))?;
            }
            _ => visit_saved_object(stream, file.content(stream), visitor)?,
        }
    }
    Ok(())
}

fn member(stream: &Stream) -> Member {
    let kind = match &stream.name.to_lowercase()[..] {
        "\u{1}ole10native" => Kind::OlePackage,
        "powerpoint document" => Kind::PowerPointRecords,
        // The table of a message's named properties has streams of the same names.
        _ if stream.storage_name.starts_with("__nameid") => Kind::Data,
        "__substg1.0_10090102" => Kind::CompressedRtf,
        "__substg1.0_1000001e" | "__substg1.0_1013001e" | "__substg1.0_10130102" => Kind::MailText,
        _ => Kind::Data,
    };
    let size = (!stream.is_named("EncryptedPackage")).then_some(stream.size);
    // Streams may share sectors, so they count towards the expansion ratio.
    Member { kind, size, verbatim: false, ..Member::stored(stream.name.clone(), stream.size) }
}

/// A document that is saved as XML or MHT keeps each object in a stream named `_` and a number: a size, and zlib.
fn visit_saved_object(
    stream: &Stream,
    mut content: impl BufRead,
    visitor: &mut dyn Visitor,
) -> Result<(), Fault> {
    let is_numbered = stream.name.strip_prefix('_').is_some_and(|number| number.parse::<u64>().is_ok());
    let mut head = [0; 6];
    if is_numbered && content.read_exact(&mut head).is_ok() && is_zlib(&head[4..]) {
        visitor.member(&Member::named(format!("{} (decoded)", stream.name)), &mut inflated(content))?;
    }
    Ok(())
}
