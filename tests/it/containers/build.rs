//! Makes containers.

use std::io::{Cursor, Write};

use base64::prelude::{BASE64_STANDARD, Engine};
use flate2::Compression;

pub type Members<'a> = &'a [(&'a str, &'a [u8])];

fn written<W: Write, T>(mut encoder: W, bytes: &[u8], finish: fn(W) -> std::io::Result<T>) -> T {
    encoder.write_all(bytes).unwrap();
    finish(encoder).unwrap()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    written(flate2::write::GzEncoder::new(Vec::new(), Compression::best()), bytes, |encoder| encoder.finish())
}

pub fn zlib(bytes: &[u8]) -> Vec<u8> {
    written(flate2::write::ZlibEncoder::new(Vec::new(), Compression::best()), bytes, |encoder| {
        encoder.finish()
    })
}

pub fn bzip2(bytes: &[u8]) -> Vec<u8> {
    written(bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast()), bytes, |encoder| {
        encoder.finish()
    })
}

pub fn xz(bytes: &[u8]) -> Vec<u8> {
    written(
        lzma_rust2::XzWriter::new(Vec::new(), lzma_rust2::XzOptions::with_preset(1)).unwrap(),
        bytes,
        |encoder| encoder.finish(),
    )
}

pub fn zstd(bytes: &[u8]) -> Vec<u8> {
    ruzstd::encoding::compress_to_vec(bytes, ruzstd::encoding::CompressionLevel::Fastest)
}

pub fn base64(bytes: &[u8]) -> String {
    BASE64_STANDARD.encode(bytes)
}

pub fn tar(members: Members<'_>) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, content) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(content.len() as u64);
        archive.append_data(&mut header, name, *content).unwrap();
    }
    archive.into_inner().unwrap()
}

/// Numbers of these widths, the lowest byte first.
pub fn fields(numbers: &[(usize, usize)]) -> Vec<u8> {
    numbers.iter().flat_map(|&(value, width)| (value as u128).to_le_bytes().into_iter().take(width)).collect()
}

/// The local header and content of a deflated member, and its directory record for `offset`.
pub fn zip_member(name: &str, content: &[u8], offset: usize) -> (Vec<u8>, Vec<u8>) {
    let packed = zlib(content);
    let (packed, crc32) = (&packed[2..packed.len() - 4], crc32fast::hash(content) as usize);
    let shared = fields(&[
        (20, 2),
        (0, 2),
        (8, 2),
        (0, 4),
        (crc32, 4),
        (packed.len(), 4),
        (content.len(), 4),
        (name.len(), 4),
    ]);
    let local = [b"PK\x03\x04", &shared[..], name.as_bytes(), packed].concat();
    (local, [b"PK\x01\x02\x14\0", &shared[..], &fields(&[(0, 10), (offset, 4)]), name.as_bytes()].concat())
}

pub fn zip_of(body: &[u8], records: &[Vec<u8>]) -> Vec<u8> {
    let (count, directory) = (records.len(), records.concat());
    let end = fields(&[(0, 4), (count, 2), (count, 2), (directory.len(), 4), (body.len(), 4), (0, 2)]);
    [body, &directory, b"PK\x05\x06", &end].concat()
}

pub fn zip(members: Members<'_>) -> Vec<u8> {
    let (mut body, mut records) = (Vec::new(), Vec::new());
    for (name, content) in members {
        let (local, record) = zip_member(name, content, body.len());
        body.extend(local);
        records.push(record);
    }
    zip_of(&body, &records)
}

pub fn cab(members: Members<'_>) -> Vec<u8> {
    let mut builder = cab::CabinetBuilder::new();
    let folder = builder.add_folder(cab::CompressionType::MsZip);
    members.iter().for_each(|(name, _)| _ = folder.add_file(*name));
    let mut writer = builder.build(Cursor::new(Vec::new())).unwrap();
    members.iter().for_each(|(_, content)| writer.next_file().unwrap().unwrap().write_all(content).unwrap());
    writer.finish().unwrap().into_inner()
}

pub fn ole(streams: Members<'_>) -> Vec<u8> {
    let mut file = cfb::CompoundFile::create_with_version(cfb::Version::V3, Cursor::new(Vec::new())).unwrap();
    streams.iter().for_each(|(name, content)| file.create_stream(name).unwrap().write_all(content).unwrap());
    file.flush().unwrap();
    file.into_inner().into_inner()
}

/// The data of a packaged file, behind its length.
pub fn package(name: &str, content: &[u8]) -> Vec<u8> {
    let numbers = fields(&[(0, 2), (3, 2), (2, 4), (b'x'.into(), 2), (content.len(), 4)]);
    let data = [b"\x02\0", name.as_bytes(), b"\0path\0", &numbers, content].concat();
    [fields(&[(data.len(), 4)]), data].concat()
}

pub fn mail(headers: &str, body: &str) -> Vec<u8> {
    let start = "From: a@example.org\r\nContent-Type: multipart/mixed;\r\n boundary=\"b\"\r\n\r\n--b\r\n\r\nhello\r\n--b";
    format!("{start}\r\n{headers}\r\n\r\n{body}\r\n--b--\r\n").into()
}

pub fn pdf(dictionary: &str, data: &[u8]) -> Vec<u8> {
    let start = format!("%PDF-1.7\n7 0 obj\n<< {dictionary} /Length {} >>\nstream\n", data.len());
    [start.as_bytes(), data, b"\nendstream\nendobj\n%%EOF\n"].concat()
}
