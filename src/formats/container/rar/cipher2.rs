//! The block cipher of RAR 2: a Feistel network whose keys change with each block.
//!
//! The cipher has no published description. Its constants and steps are those of the `rars` project.

use crate::formats::container::passwords::CRC_TABLE;

const ROUNDS: usize = 32;
const FIRST_KEYS: [u32; 4] = [0xd3a3_b879, 0x3f6d_12f7, 0x7515_a235, 0xa4e7_f123];
const FIRST_SUBSTITUTION: &[u8; 256] = b"\
    \xd7\x13\x95\x23\x49\xc5\xc0\xcd\xf9\x1c\x10\x77\x30\xdd\x02\x2a\
    \xe8\x01\xb1\xe9\x0e\x58\xdb\x19\xdf\xc3\xf4\x5a\x57\xef\x99\x89\
    \xff\xc7\x93\x46\x5c\x42\xf6\x0d\xd8\x28\x3e\x1d\xd9\xe6\x56\x06\
    \x47\x18\xab\xc4\x65\x71\xda\x7b\x5d\x5b\xa3\xb2\xca\x43\x2c\xeb\
    \x6b\xfa\x4b\xea\x31\xa7\x7d\xd3\x53\x72\x9d\x90\x20\xc1\x8f\x24\
    \x9e\x7c\xf7\xbb\x59\xd6\x8d\x2f\x79\xe4\x3d\x82\xd5\xc2\xae\xfb\
    \x61\x6e\x36\xe5\x73\x39\x98\x5e\x69\xf3\xd4\x37\xd1\xf5\x3f\x0b\
    \xa4\xc8\x1f\x9c\x51\xb0\xe3\x15\x4c\x63\x8b\xbc\x7f\x11\xf8\x33\
    \xcf\x78\xbd\xd2\x08\xe2\x29\x48\xb7\xcb\x87\xa5\xa6\x3c\x62\x07\
    \x7a\x26\x9b\xaa\x45\xac\xfc\xee\x27\x86\x3b\x80\xec\x1b\xf0\x50\
    \x83\x03\x55\xce\x91\x4f\x9a\x8e\x9f\xdc\xc9\x85\x4a\x40\x14\x81\
    \xe0\xb9\x8a\x67\xad\xb6\x2b\x22\xfe\x52\xc6\x97\xe7\xb4\x3a\x0a\
    \x76\x1a\x66\x0c\x32\x84\x16\xbf\x88\x6f\xa2\xb3\x2d\x04\x94\x6c\
    \xa1\x38\x4e\x7e\xf2\xde\x0f\xaf\x92\x17\x21\xf1\xb5\xbe\x4d\xe1\
    \x00\x2e\xa9\xba\x44\x5f\xed\x41\x35\xd0\xfd\xa8\x09\x12\x64\x34\
    \x74\xb8\xa0\x60\x6d\x25\x1e\x6a\x8c\x68\x96\x05\xcc\x75\x70\x54";

#[derive(Clone, Copy)]
pub struct Cipher2 {
    keys: [u32; 4],
    substitution: [u8; 256],
}

impl Cipher2 {
    pub fn new(password: &[u8]) -> Self {
        let mut cipher = Self { keys: FIRST_KEYS, substitution: *FIRST_SUBSTITUTION };
        let mut padded = password.to_vec();
        padded.resize(password.len().next_multiple_of(16), 0);
        let scrambled = |byte: u8| CRC_TABLE[usize::from(byte)] as u8;
        for pass in 0..=255 {
            for at in (0..password.len()).step_by(2) {
                let from = scrambled(padded[at].wrapping_sub(pass));
                let count = scrambled(padded[at + 1].wrapping_add(pass)).wrapping_sub(from);
                for step in 0..usize::from(count) {
                    let place = (usize::from(from) + step) % 256;
                    cipher.substitution.swap(place, (place + at + step + 1) % 256);
                }
            }
        }
        for &block in padded.as_chunks().0 {
            cipher.absorb(cipher.apply(block, 0..ROUNDS));
        }
        cipher
    }

    pub fn decrypt(&mut self, data: &mut [u8]) {
        for block in data.as_chunks_mut().0 {
            let encrypted = std::mem::replace(block, self.apply(*block, (0..ROUNDS).rev()));
            self.absorb(encrypted);
        }
    }

    fn apply(&self, block: [u8; 16], rounds: impl Iterator<Item = usize>) -> [u8; 16] {
        let substitute = |word: u32| {
            u32::from_le_bytes(word.to_le_bytes().map(|byte| self.substitution[usize::from(byte)]))
        };
        let words = block.as_chunks().0;
        let [mut a, mut b, mut c, mut d] =
            std::array::from_fn(|index| u32::from_le_bytes(words[index]) ^ self.keys[index]);
        for key in rounds.map(|round| self.keys[round % 4]) {
            let masks = [c.wrapping_add(d.rotate_left(11)) ^ key, (d ^ c.rotate_left(17)).wrapping_add(key)];
            [a, b, c, d] = [c, d, a ^ substitute(masks[0]), b ^ substitute(masks[1])];
        }
        std::array::from_fn(|at| ([c, d, a, b][at / 4] ^ self.keys[at / 4]).to_le_bytes()[at % 4])
    }

    fn absorb(&mut self, encrypted: [u8; 16]) {
        for (at, byte) in encrypted.into_iter().enumerate() {
            self.keys[at % 4] ^= CRC_TABLE[usize::from(byte)];
        }
    }
}
