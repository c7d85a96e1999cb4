//! RC4 and AES as documents and archives use them.

use aes::cipher::{
    BlockCipherDecrypt, BlockCipherEncrypt, BlockModeDecrypt, BlockModeEncrypt, KeyInit, KeyIvInit,
    StreamCipher,
};
use aes::{Aes128, Aes192, Aes256, Block};

use super::pieces::Decode;

pub(super) const BLOCK: usize = 16;

pub(super) struct Rc4(rc4::Rc4);

impl Rc4 {
    /// `key` is a digest or a part of one.
    pub fn new(key: &[u8]) -> Self {
        Self(rc4::Rc4::new_from_slice(key).expect("a key of 1 to 256 bytes"))
    }

    pub fn apply(&mut self, data: &mut [u8]) {
        self.0.apply_keystream(data);
    }
}

impl Decode for Rc4 {
    fn decode(&mut self, input: &[u8], output: &mut Vec<u8>) -> Option<usize> {
        let start = output.len();
        output.extend_from_slice(input);
        self.apply(&mut output[start..]);
        None
    }
}

/// An AES key of any of the three sizes. Its methods leave a last partial block as it is.
#[derive(Clone)]
pub(super) enum AesKey {
    Bits128([u8; 16]),
    Bits192([u8; 24]),
    Bits256([u8; 32]),
}

fn blocks(data: &mut [u8]) -> &mut [Block] {
    Block::slice_as_chunks_mut(data).0
}

impl AesKey {
    pub fn new(key: &[u8]) -> Option<Self> {
        let key128 = key.try_into().map(Self::Bits128);
        key128.or(key.try_into().map(Self::Bits192)).or(key.try_into().map(Self::Bits256)).ok()
    }

    pub fn decrypt_ecb(&self, data: &mut [u8]) {
        match self {
            Self::Bits128(key) => Aes128::new(key.into()).decrypt_blocks(blocks(data)),
            Self::Bits192(key) => Aes192::new(key.into()).decrypt_blocks(blocks(data)),
            Self::Bits256(key) => Aes256::new(key.into()).decrypt_blocks(blocks(data)),
        }
    }

    pub fn encrypt_ecb(&self, data: &mut [u8]) {
        match self {
            Self::Bits128(key) => Aes128::new(key.into()).encrypt_blocks(blocks(data)),
            Self::Bits192(key) => Aes192::new(key.into()).encrypt_blocks(blocks(data)),
            Self::Bits256(key) => Aes256::new(key.into()).encrypt_blocks(blocks(data)),
        }
    }

    pub fn decrypt_cbc(&self, vector: &[u8; BLOCK], data: &mut [u8]) {
        let (vector, data) = (vector.into(), blocks(data));
        match self {
            Self::Bits128(key) => cbc::Decryptor::<Aes128>::new(key.into(), vector).decrypt_blocks(data),
            Self::Bits192(key) => cbc::Decryptor::<Aes192>::new(key.into(), vector).decrypt_blocks(data),
            Self::Bits256(key) => cbc::Decryptor::<Aes256>::new(key.into(), vector).decrypt_blocks(data),
        }
    }

    pub fn encrypt_cbc(&self, vector: &[u8; BLOCK], data: &mut [u8]) {
        let (vector, data) = (vector.into(), blocks(data));
        match self {
            Self::Bits128(key) => cbc::Encryptor::<Aes128>::new(key.into(), vector).encrypt_blocks(data),
            Self::Bits192(key) => cbc::Encryptor::<Aes192>::new(key.into(), vector).encrypt_blocks(data),
            Self::Bits256(key) => cbc::Encryptor::<Aes256>::new(key.into(), vector).encrypt_blocks(data),
        }
    }
}

/// AES in CBC mode, where the first block is the initial vector and the last is padded.
pub(super) struct PaddedCbc {
    key: AesKey,
    /// The block that was last decrypted, as it was stored, and the bytes that have come since.
    pending: Vec<u8>,
}

impl PaddedCbc {
    pub fn new(key: AesKey) -> Self {
        Self { key, pending: Vec::new() }
    }

    /// Decrypts the pending blocks but the last `held`.
    fn release(&mut self, held: usize, output: &mut Vec<u8>) {
        let length = (self.pending.len() / BLOCK).saturating_sub(1 + held) * BLOCK;
        if let Some((vector, stored)) = self.pending.split_first_chunk() {
            let start = output.len();
            output.extend_from_slice(&stored[..length]);
            self.key.decrypt_cbc(vector, &mut output[start..]);
            self.pending.drain(..length);
        }
    }
}

impl Decode for PaddedCbc {
    fn decode(&mut self, input: &[u8], output: &mut Vec<u8>) -> Option<usize> {
        self.pending.extend_from_slice(input);
        self.release(1, output);
        None
    }

    fn finish(&mut self, output: &mut Vec<u8>) {
        let mut last = Vec::new();
        self.release(0, &mut last);
        // Some writers do not pad, so only well-formed padding is taken off.
        let count = last.last().copied().unwrap_or(0);
        output.extend_from_slice(last.strip_suffix(&vec![count; count.into()][..]).unwrap_or(&last));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::container::encodings::decode_all;

    #[test]
    fn known_vectors() {
        assert_eq!(hex::encode(decode_all(Rc4::new(b"Key"), b"Plaintext")), "bbf316e8d940af0ad3");
        // FIPS 197, appendix C.
        let stored = [
            (16, "69c4e0d86a7b0430d8cdb78070b4c55a"),
            (24, "dda97ca4864cdfe06eaf70a0ec0d7191"),
            (32, "8ea2b7ca516745bfeafc49904b496089"),
        ];
        for (size, stored) in stored {
            let mut data = hex::decode(stored).unwrap();
            AesKey::new(&Vec::from_iter(0..size)).unwrap().decrypt_ecb(&mut data);
            assert_eq!(hex::encode(data), "00112233445566778899aabbccddeeff");
        }
        assert!(AesKey::new(&[0; 10]).is_none());
    }

    #[test]
    fn padding_comes_off_however_the_input_is_split() {
        for (size, length) in [(16, 0), (24, 16), (32, 45)] {
            let (key, plain) = (AesKey::new(&vec![7; size]).unwrap(), vec![b'p'; length]);
            let padding = BLOCK - length % BLOCK;
            let mut stored = [vec![9; BLOCK], plain.clone(), vec![padding as u8; padding]].concat();
            key.encrypt_cbc(&[9; BLOCK], &mut stored[BLOCK..]);
            for step in [1, 7, 16, 100] {
                let (mut decoder, mut output) = (PaddedCbc::new(key.clone()), Vec::new());
                stored.chunks(step).for_each(|piece| _ = decoder.decode(piece, &mut output));
                decoder.finish(&mut output);
                assert_eq!(output, plain);
            }
        }
    }
}
