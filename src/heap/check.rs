//! The heap checker. It allocates nothing, and takes time linear in the number of blocks.

use core::fmt;

use super::Heap;
use super::block::{Block, Tag, scramble};
use super::index::Index;

/// A broken invariant of a heap, which means that some code wrote where it should not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Corruption {
    pub(crate) what: &'static str,
    pub(crate) address: usize,
}

impl Corruption {
    pub(crate) fn at(what: &'static str, block: Block) -> Self {
        let address = block.addr();
        Self { what, address }
    }
}

impl fmt::Display for Corruption {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "heap corrupt at {:#x}: {}", self.address, self.what)
    }
}

impl core::error::Error for Corruption {}

pub(crate) fn ensure(holds: bool, otherwise: &'static str, at: Block) -> Result<(), Corruption> {
    holds.then_some(()).ok_or(Corruption::at(otherwise, at))
}

/// What a heap holds. The bytes include tags.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Census {
    pub(crate) used_blocks: usize,
    pub(crate) used_bytes: usize,
    pub(crate) free_blocks: usize,
    pub(crate) free_bytes: usize,
}

/// What a walk over blocks has met.
#[derive(Default)]
pub(crate) struct Survey {
    census: Census,
    /// A sum of hashes of the free blocks' addresses, to compare two sets without storing either.
    fingerprint: usize,
}

impl Survey {
    fn count_free(&mut self, block: Block, size: usize) {
        let hash = scramble(scramble(block.addr()).swap_bytes());
        self.fingerprint = self.fingerprint.wrapping_add(hash);
        self.census.free_blocks += 1;
        self.census.free_bytes = self.census.free_bytes.wrapping_add(size);
    }

    /// Checks that blocks tile `first..end`, and returns the size of the last if it is free.
    ///
    /// # Safety
    /// That range is a heap's, which does not change meanwhile.
    pub(crate) unsafe fn walk<I: Index>(&mut self, first: Block, end: Block) -> Result<Option<usize>, Corruption> {
        let (mut block, mut free_before) = (first, None);
        while block != end {
            // SAFETY: `free_before` describes the block that this walk has just left.
            let tag = unsafe { check_boundary::<I>(block, free_before) }?;
            let size = tag.size();
            let legal = (I::MIN_BLOCK..=end.addr() - block.addr()).contains(&size);
            ensure(legal && size % I::GRANULE == 0, "a size is wrong", block)?;
            if tag.is_used() {
                self.census.used_blocks += 1;
                self.census.used_bytes += size;
            } else {
                ensure(free_before.is_none(), "two free blocks touch", block)?;
                self.count_free(block, size);
            }
            free_before = (!tag.is_used()).then_some(size);
            // SAFETY: the size was checked against `end`.
            block = unsafe { block.offset(size) };
        }
        Ok(free_before)
    }
}

fn sound_tag(block: Block) -> Result<Tag, Corruption> {
    let broken = Corruption::at("a tag's checksum is wrong", block);
    block.try_tag().ok_or(broken)
}

/// Checks what `block`'s tag and the footer before it say of its predecessor.
///
/// # Safety
/// `free_before` is the predecessor's size, if that is free.
pub(super) unsafe fn check_boundary<I: Index>(block: Block, free_before: Option<usize>) -> Result<Tag, Corruption> {
    let tag = sound_tag(block)?;
    let expected = match free_before {
        Some(size) => tag.after_free(size == I::MIN_BLOCK),
        None => tag.after_used(),
    };
    ensure(tag == expected, "a tag is wrong about its neighbour", block)?;
    if free_before.is_some_and(|size| size > I::MIN_BLOCK) {
        // SAFETY: a free block above the least size has a footer.
        let footer = unsafe { block.footer_before() };
        ensure(footer == free_before, "a footer is wrong", block)?;
    }
    Ok(tag)
}

impl<I: Index> Heap<I> {
    /// Checks the index, and that it holds exactly the free blocks of `survey`. Follows only the
    /// links that `in_bounds` accepts.
    pub(crate) fn check_index(&self, survey: &Survey, in_bounds: impl Fn(usize) -> bool) -> Result<Census, Corruption> {
        let mut indexed = Survey::default();
        self.index.check(&mut |block| {
            let plausible = block.addr() % I::GRANULE == 0 && in_bounds(block.addr());
            ensure(plausible, "a link leads out of the heap", block)?;
            let tag = sound_tag(block)?;
            ensure(!tag.is_used(), "the index holds a block in use", block)?;
            indexed.count_free(block, tag.size());
            Ok(())
        })?;
        let free_set = |s: &Survey| (s.census.free_blocks, s.census.free_bytes, s.fingerprint);
        if free_set(&indexed) != free_set(survey) {
            return Err(Corruption {
                what: "the index does not hold exactly the free blocks",
                address: (&raw const *self).addr(),
            });
        }
        Ok(survey.census)
    }
}
