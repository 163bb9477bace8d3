//! Collections for code that runs inside the allocator. They take their memory from the kernel, and never from the heap.

pub(crate) mod hashed;
pub(crate) mod mapped;
mod random;
mod shards;

pub(crate) use random::Random;
#[cfg(feature = "budget")]
pub(crate) use shards::AllShards;
pub(crate) use shards::Shards;

/// Hashes addresses, which no outsider chooses.
#[inline(always)]
pub(crate) fn hash(words: impl IntoIterator<Item = usize>) -> u64 {
    words.into_iter().fold(0, |hash, word| (hash ^ word as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(32))
}
