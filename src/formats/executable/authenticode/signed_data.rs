//! PKCS #7 signed data: some content, certificates, and who signed.

use super::certificate::{Certificate, Name, chain};
use super::der::{CONTEXT, Element, Elements, INTEGER, OCTET_STRING, SEQUENCE, SET};

const SIGNED_DATA: &str = "1.2.840.113549.1.7.2";
const MESSAGE_DIGEST: &str = "1.2.840.113549.1.9.4";
/// How many certificates of one signature are read. YARA-X stops there too.
pub(super) const MAX_CERTIFICATES: usize = 256;

pub struct SignedData<'a> {
    pub(super) content_type: String,
    /// What is signed, unless it is kept elsewhere.
    pub(super) content: Option<Element<'a>>,
    pub certificates: Vec<Certificate<'a>>,
    pub(super) signer: Option<Signer<'a>>,
}

pub struct Signer<'a> {
    issuer: Name<'a>,
    serial: &'a [u8],
    /// The object identifier of its digest algorithm.
    pub algorithm: String,
    /// The digest of the content, from its signed attributes.
    pub digest: &'a [u8],
    pub(super) signed_attributes: Element<'a>,
    pub(super) signature: &'a [u8],
    pub(super) unsigned_attributes: Elements<'a>,
}

impl<'a> SignedData<'a> {
    /// Reads a `ContentInfo` that holds signed data.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let mut info = Elements(bytes).inside(SEQUENCE)?;
        info.oid().filter(|oid| oid == SIGNED_DATA)?;
        let mut fields = info.inside(CONTEXT)?.inside(SEQUENCE)?;
        fields.tagged(INTEGER)?;
        fields.inside(SET)?.algorithm()?;
        let mut content = fields.inside(SEQUENCE)?;
        let certificates = fields.inside(CONTEXT).unwrap_or_default();
        // Revocation lists may come next.
        fields.tagged(CONTEXT + 1);
        Some(Self {
            content_type: content.oid()?,
            content: content.inside(CONTEXT).and_then(|mut inside| inside.next()),
            certificates: certificates.map_while(Certificate::parse).take(MAX_CERTIFICATES).collect(),
            signer: fields.inside(SET).and_then(|mut signers| Signer::parse(signers.next()?)),
        })
    }
}

impl<'a> Signer<'a> {
    pub(super) fn parse(element: Element<'a>) -> Option<Self> {
        let mut fields = element.children();
        fields.tagged(INTEGER)?;
        let mut identity = fields.inside(SEQUENCE)?;
        let algorithm = fields.algorithm()?;
        let signed_attributes = fields.tagged(CONTEXT)?;
        fields.algorithm()?;
        Some(Self {
            issuer: Name(identity.tagged(SEQUENCE)?.content),
            serial: identity.tagged(INTEGER)?.content,
            algorithm,
            digest: values(signed_attributes.children(), MESSAGE_DIGEST).next()?.content,
            signed_attributes,
            signature: fields.tagged(OCTET_STRING)?.content,
            unsigned_attributes: fields.inside(CONTEXT + 1).unwrap_or_default(),
        })
    }

    pub(super) fn signed_attribute(&self, oid: &'static str) -> Option<Element<'a>> {
        values(self.signed_attributes.children(), oid).next()
    }

    /// Its certificate and those above it. The signer's claim about its certificate is not signed, so
    /// half of it is enough where nothing fits all of it.
    pub fn chain<'c>(&self, all: &'c [Certificate<'a>]) -> Vec<&'c Certificate<'a>> {
        let likeness = |certificate: &&Certificate<'_>| {
            (certificate.issuer == self.issuer, certificate.serial == self.serial)
        };
        let best = all.iter().rev().max_by_key(likeness).filter(|best| likeness(best) != (false, false));
        chain(best, all)
    }
}

/// The values of the attributes that have this object identifier.
pub(super) fn values<'a>(attributes: Elements<'a>, oid: &'static str) -> impl Iterator<Item = Element<'a>> {
    let wanted = attributes.filter_map(move |attribute| {
        let mut parts = attribute.children();
        parts.oid().filter(|found| found == oid)?;
        parts.inside(SET)
    });
    wanted.flatten()
}
