//! Pools: heaps that live in one buffer, for a hard memory budget or where there is no OS.
//!
//! Start at [`Pool`]. Its [`Policy`] chooses among free blocks.

mod allocator;
mod blocks;
mod error;
#[cfg(feature = "std")]
mod owned;
mod policy;
#[cfg(feature = "std")]
mod shared;
mod space;

use core::cell::UnsafeCell;
use core::fmt;
use core::marker::PhantomData;
use core::mem::MaybeUninit;
use core::ptr::NonNull;

pub use blocks::{BlockInfo, Blocks};
pub use error::CreateError;
pub use policy::{AvlBestFit, FirstFit, Policy, RedBlackBestFit};
#[cfg(feature = "std")]
pub use shared::SharedPool;
use space::Space;

pub use crate::heap::Corruption;

/// A heap inside one buffer, which it borrows or owns.
///
/// `&Pool` is an [`Allocator`](allocator_api2::alloc::Allocator) of allocator-api2 0.2. Fresh memory
/// comes off the top like a stack's. Blocks freed out of order merge with their neighbours, and the
/// policy `P` reuses them before the top rises. A full pool returns an error and loses nothing.
///
/// ```
/// use allocator_api2::vec::Vec;
/// use avalloc::Pool;
/// use core::mem::MaybeUninit;
///
/// let mut buffer = [MaybeUninit::uninit(); 1024];
/// let pool = Pool::new(&mut buffer)?;
/// let mut squares = Vec::new_in(&pool);
/// squares.extend((1..=4_u32).map(|n| n * n));
/// assert!(squares.try_reserve(1000).is_err());
/// assert_eq!(squares, [1, 4, 9, 16]);
/// # Ok::<(), avalloc::pool::CreateError>(())
/// ```
///
/// A block cannot outlive its pool,
///
/// ```compile_fail,E0505
/// # let mut buffer = [core::mem::MaybeUninit::uninit(); 1024];
/// let pool = avalloc::Pool::new(&mut buffer).unwrap();
/// let block = allocator_api2::boxed::Box::new_in(1, &pool);
/// drop(pool);
/// assert_eq!(*block, 1);
/// ```
///
/// nor a pool its buffer,
///
/// ```compile_fail,E0597
/// let pool = {
///     let mut buffer = [core::mem::MaybeUninit::uninit(); 1024];
///     avalloc::Pool::new(&mut buffer).unwrap()
/// };
/// assert_eq!(pool.used_bytes(), 0);
/// ```
///
/// and a pool may move to another thread, but only a `SharedPool` may serve two at once.
///
/// ```compile_fail,E0277
/// # let mut buffer = [core::mem::MaybeUninit::uninit(); 1024];
/// let pool = avalloc::Pool::new(&mut buffer).unwrap();
/// std::thread::scope(|scope| drop(scope.spawn(|| pool.used_bytes())));
/// ```
pub struct Pool<'buffer, P: Policy = AvlBestFit> {
    space: UnsafeCell<Space<P::Index>>,
    #[cfg(feature = "std")]
    owned: Option<owned::OwnedBuffer>,
    buffer: PhantomData<&'buffer mut [MaybeUninit<u8>]>,
}

impl<'buffer> Pool<'buffer> {
    /// A pool over `buffer`, which may have any alignment. It never makes a system call.
    ///
    /// The bytes are `MaybeUninit` because what is stored in the pool may leave them so. For a buffer
    /// from the heap, see `Box::new_uninit_slice` or `Vec::spare_capacity_mut`.
    ///
    /// # Errors
    /// [`CreateError::TooSmall`] below 64 bytes.
    pub fn new(buffer: &'buffer mut [MaybeUninit<u8>]) -> Result<Self, CreateError> {
        Self::with_policy(buffer, AvlBestFit)
    }
}

#[cfg(feature = "std")]
impl Pool<'static> {
    /// A pool whose [`capacity`](Self::capacity) is at least `capacity`, and less than 16 bytes more.
    ///
    /// It takes its buffer from avalloc's heap, whatever the global allocator is, and
    /// gives it back when it is dropped.
    ///
    /// # Errors
    /// [`CreateError::TooSmall`] below 64 bytes, or [`CreateError::OutOfMemory`].
    pub fn with_capacity(capacity: usize) -> Result<Self, CreateError> {
        Self::with_capacity_and_policy(capacity, AvlBestFit)
    }
}

#[cfg(feature = "std")]
impl<P: Policy> Pool<'static, P> {
    /// Like [`Pool::with_capacity`], with another policy.
    ///
    /// # Errors
    /// As for [`Pool::with_capacity`].
    pub fn with_capacity_and_policy(capacity: usize, _policy: P) -> Result<Self, CreateError> {
        CreateError::unless_usable(capacity)?;
        let buffer = owned::OwnedBuffer::for_capacity(capacity).ok_or(CreateError::OutOfMemory { capacity })?;
        // SAFETY: the buffer is large enough, and the pool keeps it.
        let mut pool = unsafe { Self::over(buffer.bytes()) };
        pool.owned = Some(buffer);
        Ok(pool)
    }
}

impl<'buffer, P: Policy> Pool<'buffer, P> {
    /// Like [`Pool::new`], with another policy.
    ///
    /// # Errors
    /// As for [`Pool::new`].
    pub fn with_policy(buffer: &'buffer mut [MaybeUninit<u8>], _policy: P) -> Result<Self, CreateError> {
        let len = buffer.len();
        CreateError::unless_usable(len)?;
        // SAFETY: the buffer is large enough, and the pool keeps the borrow.
        Ok(unsafe { Self::over(NonNull::slice_from_raw_parts(NonNull::from(buffer).cast(), len)) })
    }

    /// # Safety
    /// As for `Space::new`.
    unsafe fn over(buffer: NonNull<[u8]>) -> Self {
        Self {
            // SAFETY: the caller's promise.
            space: UnsafeCell::new(unsafe { Space::new(buffer) }),
            #[cfg(feature = "std")]
            owned: None,
            buffer: PhantomData,
        }
    }

    /// Frees every block in O(1), and runs no destructor. No block may be in use:
    ///
    /// ```compile_fail,E0502
    /// # let mut buffer = [core::mem::MaybeUninit::uninit(); 1024];
    /// let mut pool = avalloc::Pool::new(&mut buffer).unwrap();
    /// let block = allocator_api2::boxed::Box::new_in(1, &pool);
    /// pool.reset();
    /// assert_eq!(*block, 1);
    /// ```
    pub fn reset(&mut self) {
        self.space.get_mut().reset();
    }

    /// The size of the largest block that the empty pool can give.
    pub fn capacity(&self) -> usize {
        self.read(Space::capacity)
    }

    /// The bytes of the capacity that live blocks take, with their tags and padding.
    pub fn used_bytes(&self) -> usize {
        self.read(Space::used_bytes)
    }

    /// The rest of the capacity, which may lie in many pieces.
    pub fn free_bytes(&self) -> usize {
        self.capacity() - self.used_bytes()
    }

    /// The size of the largest block that the pool can give now, at an alignment of up to 8.
    ///
    /// It takes O(log n), or O(n) under [`FirstFit`].
    pub fn largest_free_block(&self) -> usize {
        self.read(Space::largest_free_block)
    }

    /// Lists the blocks, live and free, in address order. What lies above the top is one free block.
    ///
    /// The pool may be used meanwhile. After each change, the listing finds its place again in O(n).
    pub fn blocks(&self) -> Blocks<'_, P> {
        Blocks::of(self)
    }

    /// Checks every tag, and the invariants of the policy's index, in O(n). It allocates nothing.
    ///
    /// # Errors
    /// The first broken invariant, which means that some `unsafe` code wrote where it should not.
    pub fn check(&self) -> Result<(), Corruption> {
        self.read(Space::check)
    }

    #[inline]
    fn read<T>(&self, read: impl FnOnce(&Space<P::Index>) -> T) -> T {
        // SAFETY: as in `change`.
        read(unsafe { &*self.space.get() })
    }

    #[inline]
    fn change<T>(&self, change: impl FnOnce(&mut Space<P::Index>) -> T) -> T {
        // SAFETY: a pool is not `Sync`, and a `Space` calls no code that could reach the pool again.
        change(unsafe { &mut *self.space.get() })
    }
}

impl<P: Policy> fmt::Debug for Pool<'_, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool").field("capacity", &self.capacity()).field("used_bytes", &self.used_bytes()).finish()
    }
}

/// Compiles and runs the examples in the manual.
#[cfg(all(doctest, feature = "std"))]
#[doc = include_str!("../../docs/pool.md")]
struct Manual;
