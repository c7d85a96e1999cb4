//! MD5 of several inputs at once. One hash signature without a size makes an object and each of its
//! views need this digest, and the views of a page are all at hand together.

mod simd;

use md5::block_api::compress;
use simd::{Avx512, Block, LANES, State};

const INITIAL: State = [0x6745_2301, 0xefcd_ab89, 0x98ba_dcfe, 0x1032_5476];

/// The digest of each input. With AVX-512, four take about as long as the longest of them.
pub fn digests(inputs: &[&[u8]]) -> Vec<[u8; 16]> {
    digests_with(Avx512::detect(), inputs)
}

fn digests_with(avx512: Option<Avx512>, inputs: &[&[u8]]) -> Vec<[u8; 16]> {
    let mut streams: Vec<(State, &[Block])> =
        inputs.iter().map(|input| (INITIAL, input.as_chunks().0)).collect();
    while let Some(avx512) = avx512 {
        let mut unfinished: Vec<_> =
            streams.iter_mut().filter(|(_, blocks)| !blocks.is_empty()).take(LANES).collect();
        // One stream alone is no quicker on vectors.
        if unfinished.len() < 2 {
            break;
        }
        // A spare lane repeats another.
        let lanes: [_; LANES] = std::array::from_fn(|lane| *unfinished[lane % unfinished.len()]);
        let mut states = lanes.map(|(state, _)| state);
        let count = avx512.compress(&mut states, lanes.map(|(_, blocks)| blocks));
        for (stream, state) in unfinished.iter_mut().zip(states) {
            **stream = (state, &stream.1[count..]);
        }
    }
    streams.into_iter().zip(inputs).map(|((state, blocks), input)| finish(state, blocks, input)).collect()
}

/// Takes the whole `blocks` that are left of `input`, then its last bytes with their padding.
fn finish(mut state: State, blocks: &[Block], input: &[u8]) -> [u8; 16] {
    compress(&mut state, blocks);
    let rest = input.as_chunks::<{ size_of::<Block>() }>().1;
    let bits = (input.len() as u64 * 8).to_le_bytes();
    let mut last: [Block; 2] = [[0; _]; 2];
    let last = &mut last[..(rest.len() + 1 + bits.len()).div_ceil(size_of::<Block>())];
    let bytes = last.as_flattened_mut();
    bytes[..rest.len()].copy_from_slice(rest);
    bytes[rest.len()] = 0x80;
    let end = bytes.len() - bits.len();
    bytes[end..].copy_from_slice(&bits);
    compress(&mut state, last);
    bytemuck::cast(state.map(u32::to_le))
}

#[cfg(test)]
mod tests {
    use md5::Digest;

    use super::*;

    #[test]
    fn inputs_of_any_number_and_length_get_their_own_digests() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut bytes = [0; 700];
        random.fill(&mut bytes);
        for length in 0..300 {
            let mut inputs = vec![&bytes[..length]];
            inputs.extend((0..random.usize(..7)).map(|_| &bytes[random.usize(..=bytes.len())..]));
            let expected: Vec<[u8; 16]> = inputs.iter().map(|input| md5::Md5::digest(input).into()).collect();
            for avx512 in [None, Avx512::detect()] {
                assert_eq!(digests_with(avx512, &inputs), expected);
            }
        }
    }
}
