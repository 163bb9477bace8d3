//! The listing of a pool's blocks.

use core::fmt;
use core::iter::FusedIterator;

use super::space::Cursor;
use super::{AvlBestFit, Policy, Pool};

/// One block of a pool, as it was when it was listed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BlockInfo {
    /// The address of its first usable byte.
    pub address: usize,
    /// Its usable bytes, which may be a few more than were asked for.
    pub size: usize,
    /// Whether it is free.
    pub is_free: bool,
}

/// A pool's blocks in address order, from [`Pool::blocks`].
pub struct Blocks<'pool, P: Policy = AvlBestFit> {
    pool: &'pool Pool<'pool, P>,
    cursor: Option<Cursor>,
}

impl<'pool, P: Policy> Blocks<'pool, P> {
    pub(super) fn of(pool: &'pool Pool<'pool, P>) -> Self {
        Self { pool, cursor: Some(pool.read(|space| space.cursor())) }
    }
}

impl<P: Policy> Iterator for Blocks<'_, P> {
    type Item = BlockInfo;

    fn next(&mut self) -> Option<BlockInfo> {
        let mut cursor = self.cursor.take()?;
        // SAFETY: the cursor came from this pool.
        let block = self.pool.read(|space| unsafe { space.next_block(&mut cursor) })?;
        self.cursor = Some(cursor);
        Some(block)
    }
}

impl<P: Policy> FusedIterator for Blocks<'_, P> {}

impl<P: Policy> fmt::Debug for Blocks<'_, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Blocks").finish_non_exhaustive()
    }
}
