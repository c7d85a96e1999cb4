//! RSA, DSA and ECDSA keys, as certificates hold them.

use p256::ecdsa::signature::hazmat::PrehashVerifier;
use rsa::{BigUint, Pkcs1v15Sign, RsaPublicKey};

use super::der::{BIT_STRING, Elements, INTEGER, SEQUENCE};

const RSA: &str = "1.2.840.113549.1.1.1";
const DSA: &str = "1.2.840.10040.4.1";
const ELLIPTIC_CURVE: &str = "1.2.840.10045.2.1";
const P256: &str = "1.2.840.10045.3.1.7";
const P384: &str = "1.3.132.0.34";
/// The largest numbers that a key may have. Larger ones would take too long.
const MAX_MODULUS_BITS: usize = 8192;
const MAX_DSA_ORDER_BITS: usize = 512;

/// Succeeds if `signature` of `digest` was made with the key whose `SubjectPublicKeyInfo` holds `key`.
pub fn verify(key: &[u8], digest: &[u8], signature: &[u8]) -> Option<()> {
    let mut fields = Elements(key);
    let mut algorithm = fields.inside(SEQUENCE)?;
    let key = fields.tagged(BIT_STRING)?.content.get(1..)?;
    match (algorithm.oid()?.as_str(), algorithm.oid().as_deref()) {
        (RSA, _) => verify_rsa(key, digest, signature),
        (DSA, _) => verify_dsa(algorithm.inside(SEQUENCE)?, key, digest, signature),
        (ELLIPTIC_CURVE, Some(P256)) => {
            let signature = p256::ecdsa::Signature::from_der(signature).ok()?;
            p256::ecdsa::VerifyingKey::from_sec1_bytes(key).ok()?.verify_prehash(digest, &signature).ok()
        }
        (ELLIPTIC_CURVE, Some(P384)) => {
            let signature = p384::ecdsa::Signature::from_der(signature).ok()?;
            p384::ecdsa::VerifyingKey::from_sec1_bytes(key).ok()?.verify_prehash(digest, &signature).ok()
        }
        _ => None,
    }
}

fn integer(elements: &mut Elements<'_>, most_bits: usize) -> Option<BigUint> {
    Some(BigUint::from_bytes_be(elements.tagged(INTEGER)?.content))
        .filter(|number| (2..=most_bits).contains(&number.bits()))
}

fn verify_rsa(key: &[u8], digest: &[u8], signature: &[u8]) -> Option<()> {
    let mut numbers = Elements(key).inside(SEQUENCE)?;
    let (modulus, exponent) = (integer(&mut numbers, MAX_MODULUS_BITS)?, integer(&mut numbers, 64)?);
    let key = RsaPublicKey::new_with_max_size(modulus, exponent, MAX_MODULUS_BITS).ok()?;
    // The start of a `DigestInfo` for each length of digest.
    let prefix: &[u8] = match digest.len() {
        16 => b"\x30\x20\x30\x0c\x06\x08\x2a\x86\x48\x86\xf7\x0d\x02\x05\x05\x00\x04\x10",
        20 => b"\x30\x21\x30\x09\x06\x05\x2b\x0e\x03\x02\x1a\x05\x00\x04\x14",
        32 => b"\x30\x31\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x01\x05\x00\x04\x20",
        48 => b"\x30\x41\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x02\x05\x00\x04\x30",
        _ => b"\x30\x51\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x03\x05\x00\x04\x40",
    };
    let accepts = |signed: &[u8]| key.verify(Pkcs1v15Sign::new_unprefixed(), signed, signature).ok();
    // Some time-stamping services sign the bare digest.
    accepts(&[prefix, digest].concat()).or_else(|| accepts(digest))
}

fn verify_dsa(mut parameters: Elements<'_>, key: &[u8], digest: &[u8], signature: &[u8]) -> Option<()> {
    let modulus = integer(&mut parameters, MAX_MODULUS_BITS)?;
    let order = integer(&mut parameters, MAX_DSA_ORDER_BITS)?;
    let components =
        dsa::Components::from_components(modulus, order, integer(&mut parameters, MAX_MODULUS_BITS)?);
    let public = integer(&mut Elements(key), MAX_MODULUS_BITS)?;
    let key = dsa::VerifyingKey::from_components(components.ok()?, public).ok()?;
    key.verify_prehash(digest, &dsa::Signature::try_from(signature).ok()?).ok()
}
