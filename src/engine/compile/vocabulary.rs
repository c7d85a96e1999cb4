//! Words that most scripts, pages or programs have. By their letters they look rare, and a signature that
//! quotes one is better found by any other part of it.

use std::sync::LazyLock;

use rustc_hash::FxHashSet;

use crate::engine::algorithms::filter::FOLD;

/// Keywords and core names of JavaScript, PHP, Python and HTML, and what linkers and certificates put in programs.
const WORDS: &str = "\
    function return import class public private static const else while break catch throw typeof undefined null \
    true false this. self. array object string number length value index name type data text message error \
    prototype arguments constructor replace apply call push document window element create attribute property \
    addeventlistener script style href width height title table frame body head http:// https:// www. .com \
    version xmlns assembly manifest microsoft windows description copyright exception initialize \
    kernel32 .dll .exe .rdata .rsrc .reloc .crl .crt ocsp";

static SEQUENCES: LazyLock<FxHashSet<[u8; 4]>> = LazyLock::new(|| sequences().collect());

/// Every four bytes in a row of those words, folded.
pub fn sequences() -> impl Iterator<Item = [u8; 4]> {
    WORDS.split(' ').flat_map(|word| word.as_bytes().array_windows()).copied().map(fold)
}

/// For each byte, whether it lies in such a sequence.
pub fn common_bytes(bytes: &[u8]) -> Vec<bool> {
    let mut is_common = vec![false; bytes.len()];
    for (at, &sequence) in bytes.array_windows().enumerate() {
        if sequence.is_ascii() && SEQUENCES.contains(&fold(sequence)) {
            is_common[at..at + 4].fill(true);
        }
    }
    is_common
}

fn fold(sequence: [u8; 4]) -> [u8; 4] {
    sequence.map(|byte| byte | FOLD)
}
