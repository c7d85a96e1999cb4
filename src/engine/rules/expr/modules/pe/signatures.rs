//! The fields of the Authenticode signatures.

use sha1::{Digest, Sha1};

use crate::engine::rules::expr::modules::data::{Data, array, structure};
use crate::formats::executable::Reader;
use crate::formats::executable::authenticode::{
    self, Certificate, Countersignature, Name, Signature, Verifier, name_of,
};
use crate::formats::executable::pe::Pe;
use crate::object::Unexamined;

type Result<T> = std::result::Result<T, Unexamined>;

/// What the fields of a certificate take, besides a few times its size.
const CERTIFICATE_BYTES: u64 = 1024;

/// Without a verifier, `verified` and `file_digest` are left undefined.
pub fn fields(pe: &Pe, reader: &Reader<'_>, verifier: Option<&Verifier>) -> Result<Data> {
    let table = authenticode::certificate_table(pe, reader);
    let signatures = authenticode::signatures(&table);
    let each = signatures.iter().map(|found| signature(pe, reader, verifier, found));
    Ok(
        structure! { "number_of_signatures" => signatures.len(), "signatures" => each.collect::<Result<Vec<_>>>()? },
    )
}

fn signature(
    pe: &Pe,
    reader: &Reader<'_>,
    verifier: Option<&Verifier>,
    signature: &Signature<'_>,
) -> Result<Data> {
    let (source, chain) = (reader.source(), signature.signer.chain(&signature.certificates));
    let own = chain.first().map(|first| certificate(reader, first)).unwrap_or_default();
    let counters = signature
        .countersignatures
        .iter()
        .map(|counter| countersignature(reader, verifier, signature, counter));
    let file_digest = verifier.map(|verifier| verifier.file_digest(pe, source, signature)).transpose()?;
    Ok(structure! {
        "subject" => own.member("subject").bytes(),
        "issuer" => own.member("issuer").bytes(),
        "thumbprint" => own.member("thumbprint").bytes(),
        "algorithm" => own.member("algorithm").bytes(),
        "algorithm_oid" => own.member("algorithm_oid").bytes(),
        "serial" => own.member("serial").bytes(),
        "version" => own.member("version").integer(),
        "not_before" => own.member("not_before").integer(),
        "not_after" => own.member("not_after").integer(),
        "verified" => verifier.map(|verifier| verifier.signature(pe, source, signature)).transpose()?,
        "digest_alg" => name_of(&signature.algorithm),
        "digest" => hex::encode(signature.digest),
        "file_digest" => file_digest.flatten().map(hex::encode),
        "signer_info" => structure! {
            "program_name" => signature.program_name(),
            "more_info" => signature.more_info(),
            "digest" => hex::encode(signature.signer.digest),
            "digest_alg" => name_of(&signature.signer.algorithm),
            "length_of_chain" => chain.len(),
            "chain" => array(chain.iter().map(|link| certificate(reader, link))),
        },
        "number_of_certificates" => signature.certificates.len(),
        "certificates" => array(signature.certificates.iter().map(|each| certificate(reader, each))),
        "number_of_countersignatures" => signature.countersignatures.len(),
        "countersignatures" => counters.collect::<Result<Vec<_>>>()?,
    })
}

fn countersignature(
    reader: &Reader<'_>,
    verifier: Option<&Verifier>,
    signature: &Signature<'_>,
    counter: &Countersignature<'_>,
) -> Result<Data> {
    reader.check()?;
    let chain = counter.signer.chain(&signature.certificates);
    Ok(structure! {
        "verified" => verifier.map(|verifier| verifier.countersignature(counter, signature)).transpose()?,
        "sign_time" => counter.time,
        "digest" => hex::encode(counter.digest),
        "digest_alg" => name_of(&counter.algorithm),
        "length_of_chain" => chain.len(),
        "chain" => array(chain.iter().map(|link| certificate(reader, link))),
    })
}

fn certificate(reader: &Reader<'_>, certificate: &Certificate<'_>) -> Data {
    // Every chain repeats its certificates, so a small table can give a great many.
    if !reader.spend(CERTIFICATE_BYTES + 4 * certificate.whole.len() as u64) {
        return Data::Undefined;
    }
    structure! {
        "subject" => one_line(certificate.subject),
        "issuer" => one_line(certificate.issuer),
        "thumbprint" => hex::encode(Sha1::digest(certificate.whole)),
        "algorithm" => name_of(&certificate.algorithm),
        "algorithm_oid" => certificate.algorithm.as_str(),
        "serial" => certificate.serial.chunks(1).map(hex::encode).collect::<Vec<_>>().join(":"),
        "version" => certificate.version,
        "not_before" => certificate.not_before,
        "not_after" => certificate.not_after,
    }
}

/// A name as OpenSSL's `X509_NAME_oneline` writes it.
fn one_line(name: Name<'_>) -> String {
    name.attributes().iter().flat_map(|group| ["/".to_owned(), group.concat()]).collect()
}
