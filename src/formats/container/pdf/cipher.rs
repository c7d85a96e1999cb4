//! The two ciphers of PDF.

use aes::cipher::{BlockCipherDecrypt, BlockCipherEncrypt, KeyInit};
use aes::{Aes128, Aes256};

use crate::formats::container::pieces::Decode;

const BLOCK: usize = 16;

pub(super) struct Rc4 {
    state: [u8; 256],
    i: u8,
    j: u8,
}

impl Rc4 {
    pub fn new(key: &[u8]) -> Self {
        let (mut state, mut j) = (std::array::from_fn(|index| index as u8), 0u8);
        for (i, &byte) in (0..256).zip(key.iter().cycle()) {
            j = j.wrapping_add(state[i]).wrapping_add(byte);
            state.swap(i, j.into());
        }
        Self { state, i: 0, j: 0 }
    }
}

impl Decode for Rc4 {
    fn decode(&mut self, input: &[u8], output: &mut Vec<u8>) -> Option<usize> {
        output.extend(input.iter().map(|byte| {
            self.i = self.i.wrapping_add(1);
            self.j = self.j.wrapping_add(self.state[usize::from(self.i)]);
            let (i, j) = (usize::from(self.i), usize::from(self.j));
            self.state.swap(i, j);
            byte ^ self.state[usize::from(self.state[i].wrapping_add(self.state[j]))]
        }));
        None
    }
}

/// AES in CBC mode, whose first block is the initial vector and whose last is padded.
pub(super) struct Aes {
    decrypt: Box<dyn Fn(&mut aes::Block)>,
    previous: Option<[u8; BLOCK]>,
    partial: Vec<u8>,
    /// The latest block, until it is known not to be the last.
    held: Vec<u8>,
}

impl Aes {
    /// `key` has 16 or 32 bytes.
    pub fn new(key: &[u8]) -> Self {
        let decrypt: Box<dyn Fn(&mut aes::Block)> =
            match (Aes128::new_from_slice(key), Aes256::new_from_slice(key)) {
                (Ok(cipher), _) => Box::new(move |block| cipher.decrypt_block(block)),
                (_, Ok(cipher)) => Box::new(move |block| cipher.decrypt_block(block)),
                _ => Box::new(|_| {}),
            };
        Self { decrypt, previous: None, partial: Vec::new(), held: Vec::new() }
    }

    /// Decrypts whole blocks that have no padding, from a vector of zeros.
    pub fn unpadded(mut self, input: &[u8]) -> Vec<u8> {
        let mut output = Vec::new();
        self.previous = Some([0; BLOCK]);
        self.decode(input, &mut output);
        [output, self.held].concat()
    }
}

impl Decode for Aes {
    fn decode(&mut self, input: &[u8], output: &mut Vec<u8>) -> Option<usize> {
        self.partial.extend_from_slice(input);
        for &stored in self.partial.as_chunks::<BLOCK>().0 {
            if let Some(previous) = self.previous.replace(stored) {
                let mut block = stored.into();
                (self.decrypt)(&mut block);
                output.append(&mut self.held);
                self.held.extend(block.iter().zip(previous).map(|(byte, mask)| byte ^ mask));
            }
        }
        self.partial.drain(..self.partial.len() / BLOCK * BLOCK);
        None
    }

    fn finish(&mut self, output: &mut Vec<u8>) {
        let padding = self.held.last().map_or(0, |&last| usize::from(last));
        output.extend(&self.held[..self.held.len().checked_sub(padding).unwrap_or(self.held.len())]);
    }
}

/// Encrypts whole blocks with AES-128 in CBC mode, as the hash of a password requires.
pub(super) fn encrypt(key: &[u8; BLOCK], mut previous: [u8; BLOCK], data: &mut [u8]) {
    let cipher = Aes128::new(key.into());
    for block in data.as_chunks_mut::<BLOCK>().0 {
        block.iter_mut().zip(previous).for_each(|(byte, mask)| *byte ^= mask);
        cipher.encrypt_block(block.into());
        previous = *block;
    }
}
