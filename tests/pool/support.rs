//! Buffers and raw blocks for the tests.

use std::alloc::Layout;
use std::mem::MaybeUninit;
use std::process::{Command, Output};
use std::ptr::NonNull;
use std::{env, thread};

use allocator_api2::alloc::Allocator;
use avalloc::Pool;
use avalloc::pool::{BlockInfo, Policy};

pub const TAG: usize = size_of::<usize>();
const PAGE: usize = 4096;
/// Tells a child process which of a test's cases to run.
const CASE: &str = "POOL_TEST_CASE";

/// Junk, from which buffers of a known alignment are cut.
pub struct Memory(Vec<MaybeUninit<u8>>);

impl Memory {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    /// `len` bytes that start `skew` past a page boundary.
    pub fn buffer(&mut self, skew: usize, len: usize) -> &mut [MaybeUninit<u8>] {
        self.0 = vec![MaybeUninit::new(0xA5); len + skew + 2 * PAGE];
        let start = self.0.as_ptr().align_offset(PAGE) + skew;
        &mut self.0[start..start + len]
    }

    /// Whether all is still junk around the last buffer.
    pub fn is_untouched_around(&self, skew: usize, len: usize) -> bool {
        let start = self.0.as_ptr().align_offset(PAGE) + skew;
        // SAFETY: `buffer` initialised these bytes, and lent them to nobody.
        self.0[..start].iter().chain(&self.0[start + len..]).all(|byte| unsafe { byte.assume_init() } == 0xA5)
    }
}

pub fn layout(size: usize, align: usize) -> Layout {
    Layout::from_size_align(size, align).unwrap()
}

/// A live block, filled with one byte. The tests give it back only to the pool that it came from.
pub struct Live {
    pub start: NonNull<u8>,
    pub layout: Layout,
    fill: u8,
}

impl Live {
    pub fn try_new(pool: impl Allocator, layout: Layout) -> Option<Self> {
        pool.allocate(layout).ok().map(|block| Self::filled(block, layout))
    }

    pub fn new(pool: impl Allocator, size: usize) -> Self {
        Self::try_new(pool, layout(size, 8)).unwrap()
    }

    fn filled(block: NonNull<[u8]>, layout: Layout) -> Self {
        let start = block.cast::<u8>();
        assert!(block.len() >= layout.size());
        assert_eq!(start.addr().get() % layout.align(), 0);
        let fill = (start.addr().get() / 8 % 255) as u8 + 1;
        // SAFETY: the block has that many bytes.
        unsafe { start.write_bytes(fill, layout.size()) };
        Self { start, layout, fill }
    }

    pub fn address(&self) -> usize {
        self.start.addr().get()
    }

    pub fn assert_intact(&self) {
        // SAFETY: the block is live and filled.
        let bytes = unsafe { NonNull::slice_from_raw_parts(self.start, self.layout.size()).as_ref() };
        assert!(bytes == vec![self.fill; bytes.len()], "a live block changed");
    }

    pub fn free(self, pool: impl Allocator) {
        self.assert_intact();
        // SAFETY: the block is live.
        unsafe { pool.deallocate(self.start, self.layout) }
    }

    /// Grows or shrinks, and checks the bytes that were kept and those that were added.
    #[must_use]
    pub fn resize(&mut self, pool: impl Allocator, new: Layout) -> bool {
        let old = self.layout;
        // SAFETY: the block is live, and either call leaves all of the new one initialised.
        unsafe {
            let resized = match new.size() < old.size() {
                true => pool.shrink(self.start, old, new),
                false => pool.grow_zeroed(self.start, old, new),
            };
            let Ok(block) = resized else {
                self.assert_intact();
                return false;
            };
            let mut expected = vec![self.fill; old.size()];
            expected.resize(new.size(), 0);
            assert!(block.as_ref()[..new.size()] == expected, "a resize lost bytes");
            *self = Self::filled(block, new);
        }
        true
    }
}

pub fn listing<P: Policy>(pool: &Pool<'_, P>) -> Vec<BlockInfo> {
    pool.blocks().collect()
}

/// Checks that nothing is in use, and that the whole capacity can be had as one block.
pub fn assert_whole<P: Policy>(pool: &Pool<'_, P>) {
    let capacity = pool.capacity();
    assert_eq!((pool.used_bytes(), pool.free_bytes(), pool.largest_free_block()), (0, capacity, capacity));
    assert!(pool.allocate(layout(capacity + 1, 1)).is_err());
    let all = Live::new(pool, capacity);
    assert_eq!((pool.used_bytes(), pool.free_bytes(), pool.largest_free_block()), (capacity, 0, 0));
    pool.check().unwrap();
    all.free(pool);
}

/// Runs the current test again, alone in a child process, where `child_case` returns `case`.
pub fn run_child(case: usize) -> Output {
    // Not through tests/support, which needs Unix.
    let mut words = env::var_os("TEST_EMULATOR").into_iter().chain([env::current_exe().unwrap().into()]);
    let mut child = Command::new(words.next().unwrap());
    child.args(words);
    child.args([thread::current().name().unwrap(), "--exact", "--nocapture"]).env(CASE, case.to_string());
    child.output().unwrap()
}

pub fn child_case() -> Option<usize> {
    env::var(CASE).ok().map(|case| case.parse().unwrap())
}
