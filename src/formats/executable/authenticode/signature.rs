//! The signatures of a certificate table, with those nested in them and their time stamps.

use super::certificate::Certificate;
use super::der::{CONTEXT, Element, Elements, OCTET_STRING, SEQUENCE};
use super::signed_data::{MAX_CERTIFICATES, SignedData, Signer, values};
use crate::formats::executable::Reader;
use crate::formats::executable::pe::{Directory, Pe};
use crate::object::fields::le;

const INDIRECT_DATA: &str = "1.3.6.1.4.1.311.2.1.4";
const OPUS_INFO: &str = "1.3.6.1.4.1.311.2.1.12";
const NESTED_SIGNATURE: &str = "1.3.6.1.4.1.311.2.4.1";
const TIME_STAMP_TOKEN: &str = "1.3.6.1.4.1.311.3.3.1";
const COUNTERSIGNATURE: &str = "1.2.840.113549.1.9.6";
const SIGNING_TIME: &str = "1.2.840.113549.1.9.5";
/// How many signatures of a file are read, and how many countersignatures of each. YARA-X stops there too.
const MAX_SIGNATURES: usize = 32;
/// The most bytes of one entry of the table. Installers append whole archives to theirs.
const MAX_ENTRY_BYTES: u64 = 16 << 20;

pub struct Signature<'a> {
    /// The object identifier of the algorithm of `digest`.
    pub algorithm: String,
    /// What the file's digest was when it was signed.
    pub digest: &'a [u8],
    pub signer: Signer<'a>,
    /// Its own certificates, and then those of its time stamps.
    pub certificates: Vec<Certificate<'a>>,
    pub countersignatures: Vec<Countersignature<'a>>,
    /// What the signer's digest is of.
    pub(super) content: &'a [u8],
}

pub struct Countersignature<'a> {
    pub signer: Signer<'a>,
    pub algorithm: String,
    /// The digest of the signature that it vouches for.
    pub digest: &'a [u8],
    pub time: Option<i64>,
    /// For an RFC 3161 time stamp, what the signer's digest is of.
    pub(super) token: Option<&'a [u8]>,
}

/// The contents of the entries of the certificate table.
pub fn certificate_table(pe: &Pe, reader: &Reader<'_>) -> Vec<Vec<u8>> {
    let Some((mut at, size)) = pe.directory(Directory::Certificates) else { return Vec::new() };
    let (end, mut entries) = (reader.size().min(at + size), Vec::new());
    while let Some(header) = reader.array::<8>(at).filter(|_| entries.len() < MAX_SIGNATURES) {
        let length = le(&header, 0, 4);
        if length <= 8 || at + length > end {
            break;
        }
        entries.push(reader.bytes(at + 8, (length - 8).min(MAX_ENTRY_BYTES)));
        at += length.next_multiple_of(8);
    }
    entries
}

/// The signatures in those entries, each followed by those nested in it.
pub fn signatures(table: &[Vec<u8>]) -> Vec<Signature<'_>> {
    let mut pending: Vec<&[u8]> = table.iter().rev().map(Vec::as_slice).collect();
    let mut signatures = Vec::new();
    for _ in 0..MAX_SIGNATURES {
        let Some(bytes) = pending.pop() else { break };
        if let Some(signature) = Signature::parse(bytes) {
            let nested = values(signature.signer.unsigned_attributes, NESTED_SIGNATURE).take(MAX_SIGNATURES);
            let nested: Vec<_> = nested.map(|element| element.whole).collect();
            pending.extend(nested.into_iter().rev());
            signatures.push(signature);
        }
    }
    signatures
}

impl<'a> Signature<'a> {
    fn parse(bytes: &'a [u8]) -> Option<Self> {
        let data = SignedData::parse(bytes).filter(|data| data.content_type == INDIRECT_DATA)?;
        let (content, signer, mut certificates) = (data.content?, data.signer?, data.certificates);
        let mut digest_info = content.children().nth(1)?.children();
        let attributes = signer.unsigned_attributes;
        let plain = values(attributes, COUNTERSIGNATURE).take(MAX_SIGNATURES);
        let mut countersignatures: Vec<_> = plain.filter_map(Countersignature::plain).collect();
        for token in values(attributes, TIME_STAMP_TOKEN).take(MAX_SIGNATURES) {
            let Some(mut token) = SignedData::parse(token.whole) else { continue };
            certificates.append(&mut token.certificates);
            countersignatures.extend(Countersignature::time_stamp(token));
        }
        certificates.truncate(MAX_CERTIFICATES);
        countersignatures.truncate(MAX_SIGNATURES);
        Some(Self {
            algorithm: digest_info.algorithm()?,
            digest: digest_info.tagged(OCTET_STRING)?.content,
            signer,
            certificates,
            countersignatures,
            content: content.content,
        })
    }

    /// What the signer called the program.
    pub fn program_name(&self) -> Option<String> {
        let name = self.signer.signed_attribute(OPUS_INFO)?.children().inside(CONTEXT)?.next()?;
        match name.tag {
            0x80 => {
                let units = name.content.as_chunks().0.iter().map(|&unit| u16::from_be_bytes(unit));
                char::decode_utf16(units).collect::<Result<_, _>>().ok()
            }
            _ => String::from_utf8(name.content.to_vec()).ok(),
        }
    }

    /// The address that the signer gave for more about the program.
    pub fn more_info(&self) -> Option<&'a [u8]> {
        let link =
            self.signer.signed_attribute(OPUS_INFO)?.children().find(|part| part.tag == CONTEXT + 1)?;
        Some(link.children().tagged(0x80)?.content)
    }
}

impl<'a> Countersignature<'a> {
    /// A PKCS #9 countersignature.
    fn plain(element: Element<'a>) -> Option<Self> {
        let signer = Signer::parse(element)?;
        let time = signer.signed_attribute(SIGNING_TIME).and_then(Element::time);
        Some(Self { algorithm: signer.algorithm.clone(), digest: signer.digest, time, token: None, signer })
    }

    fn time_stamp(data: SignedData<'a>) -> Option<Self> {
        let (token, signer) = (data.content?.content, data.signer?);
        // The imprint follows a version and a policy.
        let mut imprint = Elements(token).inside(SEQUENCE)?.nth(2)?.children();
        Some(Self {
            algorithm: imprint.algorithm()?,
            digest: imprint.tagged(OCTET_STRING)?.content,
            time: signer.signed_attribute(SIGNING_TIME).and_then(Element::time),
            token: Some(token),
            signer,
        })
    }
}
