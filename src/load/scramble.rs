//! Keeps the built-in signatures out of the binary's bytes, where scanners would find them.

/// Scrambles bytes, or restores scrambled ones. The key changes at each byte, since rules also look
/// for text under every one-byte key.
pub fn toggle(bytes: &[u8]) -> Vec<u8> {
    let mut state = 1u32;
    let mut next_key = || {
        state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        state.to_be_bytes()[0]
    };
    bytes.iter().map(|byte| byte ^ next_key()).collect()
}
