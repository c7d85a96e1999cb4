//! Keys for the compiled cache.

/// A 128-bit hash of `value`, good for one build of the program.
pub(super) fn hash_of(value: impl std::hash::Hash) -> u128 {
    let mut hasher = xxhash_rust::xxh3::Xxh3::new();
    value.hash(&mut hasher);
    hasher.digest128()
}
