//! Which of an index's lists or trees are not empty.

pub(super) const BITS: usize = u64::BITS as usize;

/// A set of the numbers below `BITS * WORDS`.
pub(super) struct Bitmap<const WORDS: usize>([u64; WORDS]);

impl<const WORDS: usize> Bitmap<WORDS> {
    pub(super) const EMPTY: Self = Self([0; WORDS]);

    pub(super) fn contains(&self, bit: usize) -> bool {
        self.0[bit / BITS] & (1 << (bit % BITS)) != 0
    }

    #[inline]
    pub(super) fn insert(&mut self, bit: usize) {
        self.0[bit / BITS] |= 1 << (bit % BITS);
    }

    /// Removes `bit`, which is in the set, if `condition` holds. It does not branch.
    #[inline]
    pub(super) fn remove_if(&mut self, bit: usize, condition: bool) {
        self.0[bit / BITS] ^= u64::from(condition) << (bit % BITS);
    }

    /// The least member that is not below `bit`.
    #[inline]
    pub(super) fn least_from(&self, bit: usize) -> Option<usize> {
        let mut word = bit / BITS;
        let mut bits = self.0.get(word)? & (u64::MAX << (bit % BITS));
        while bits == 0 {
            word += 1;
            bits = *self.0.get(word)?;
        }
        Some(word * BITS + bits.trailing_zeros() as usize)
    }

    pub(super) fn greatest(&self) -> Option<usize> {
        let word = self.0.iter().rposition(|&bits| bits != 0)?;
        Some(word * BITS + self.0[word].ilog2() as usize)
    }
}
