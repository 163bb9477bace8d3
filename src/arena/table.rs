//! Every arena by its number, and the sets that say which need attention. Nothing here takes a lock.

use core::ptr::NonNull;

use super::{Arena, Body, SHARED};
use crate::os::memory;
use crate::region::ledger;
use crate::sync::Ordering::{Acquire, Release};
use crate::sync::counters::count_shared_rmw;
use crate::sync::{AtomicUsize, OncePtr, Reach, Set};

/// Further threads use the shared arena. It is four times the threads that Linux has mappings for by default.
const MOST_ARENAS: usize = 1 << 17;
/// Arenas are mapped this many at a time, apart from the regions, which they would pin. The first chunk is short,
/// since `mlockall` counts it.
const CHUNK: usize = 32;
const FIRST_CHUNK: usize = 3;

type Arenas = Set<{ MOST_ARENAS / usize::BITS as usize }>;

/// The arenas that a sweep or a fork must visit (rule 6).
pub(super) static WORK_LIST: Arenas = Set([const { AtomicUsize::new(0) }; MOST_ARENAS / usize::BITS as usize]);
/// Those that left it with free pages which only a deep sweep takes.
pub(super) static LEFTOVERS: Arenas = Set([const { AtomicUsize::new(0) }; MOST_ARENAS / usize::BITS as usize]);
/// Those that wait for a thread.
pub(crate) static VACANT: Arenas = Set([const { AtomicUsize::new(0) }; MOST_ARENAS / usize::BITS as usize]);

/// The first arena of each chunk.
static CHUNKS: [OncePtr<Arena>; MOST_ARENAS / CHUNK + 1] = [const { OncePtr::new() }; MOST_ARENAS / CHUNK + 1];
/// The arenas beside the shared one.
static MADE: AtomicUsize = AtomicUsize::new(0);

/// An arena's chunk, and its place there.
fn place_of(number: usize) -> (usize, usize) {
    match (number - 1).checked_sub(FIRST_CHUNK) {
        None => (0, number - 1),
        Some(later) => (1 + later / CHUNK, later % CHUNK),
    }
}

/// What the bodies of a chunk are apart, so that each can be wiped alone if pages are not too large for that.
pub(super) fn body_len() -> usize {
    size_of::<Body>().next_multiple_of(memory::page_size().min(16 << 10))
}

/// The number of arenas in a chunk, where its bodies start, and its length.
fn layout_of(chunk: usize) -> (usize, usize, usize) {
    let (count, page) = (if chunk == 0 { FIRST_CHUNK } else { CHUNK }, memory::page_size());
    let bodies = (count * size_of::<Arena>()).next_multiple_of(page);
    (count, bodies, (bodies + count * body_len()).next_multiple_of(page))
}

/// The number of arenas, the shared one included.
#[inline]
pub(crate) fn len() -> usize {
    // Acquire: pairs with `add`, so that their chunks are seen.
    MADE.load(Acquire) + 1
}

/// `number` is less than `len` has been.
pub(crate) fn get(number: usize) -> &'static Arena {
    let place = (number > 0).then(|| place_of(number));
    // SAFETY: a chunk's arenas are made before it is published, and live for ever.
    place.and_then(|(chunk, index)| Some(unsafe { CHUNKS[chunk].get()?.add(index).as_ref() })).unwrap_or(&SHARED)
}

/// Every arena, the shared one first.
pub(crate) fn all() -> impl DoubleEndedIterator<Item = &'static Arena> {
    (0..len()).map(get)
}

/// Makes an arena for the caller.
pub(crate) fn add() -> Option<&'static Arena> {
    let next = |made: usize| {
        count_shared_rmw();
        (made + 1 < MOST_ARENAS && has_chunk_for(made + 1)).then_some(made + 1)
    };
    // Release: pairs with `len`.
    MADE.fetch_update(Release, Acquire, next).ok().map(|made| get(made + 1))
}

/// Maps the chunk, unless another thread comes first.
fn has_chunk_for(number: usize) -> bool {
    let (chunk, index) = place_of(number);
    if CHUNKS[chunk].get().is_some() {
        return true;
    }
    let (count, bodies, len) = layout_of(chunk);
    let Some(start) = memory::map(len) else { return false };
    let arenas: NonNull<Arena> = start.cast();
    // SAFETY: the mapping is new and zero, and has room for that many arenas and bodies, each aligned.
    unsafe {
        for place in 0..count {
            let body = start.add(bodies + place * body_len()).cast().as_ref();
            arenas.add(place).write(Arena::new(number - index + place, body, Reach::OneThread));
        }
        if CHUNKS[chunk].set(arenas) { ledger::note_mapped(len) } else { memory::abandon(start, len) }
    }
    true
}

/// The address space that holds the arenas themselves.
pub(crate) fn mapped_bytes() -> usize {
    (0..CHUNKS.len()).take_while(|&chunk| CHUNKS[chunk].get().is_some()).map(|chunk| layout_of(chunk).2).sum()
}
