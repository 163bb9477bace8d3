//! Every arena there is, and which thread has each.

use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicI32, AtomicPtr, AtomicUsize};

use crate::arena::{Arena, SHARED};
use crate::os::{self, memory};
use crate::region::ledger;
use crate::sync::{self, Mutex, Newest, Reach};

/// Arenas are mapped this many bytes at a time, apart from the regions, which they would pin.
const CHUNK: usize = 128 << 10;
/// The owners that are checked for life before a new arena is made.
const CHECKS_PER_ARENA: usize = 2;
/// The further checks that each dead owner pays for. They carry the search past the living, who would
/// otherwise cause new arenas on every round of it.
const CHECKS_PER_DEATH: usize = 8;
/// Stands for an owner whose id is not known. It is never taken for dead.
const UNKNOWN: i32 = -1;

/// An arena and its place in the registry. The pointers to members are Relaxed, and change only
/// under the registry's lock.
#[repr(C, align(4096))]
struct Member {
    older: Option<&'static Member>,
    next_vacant: AtomicPtr<Member>,
    /// The owner's id in the kernel, `UNKNOWN`, or zero.
    thread: AtomicI32,
    arena: Arena,
}

struct Registry {
    /// The arena that was left last, whose memory is the warmest.
    vacant: Option<&'static Member>,
    /// Where the search for dead owners goes on.
    next_to_check: Option<&'static Member>,
    /// The checks that dead owners have paid for, at most one round.
    earned_checks: usize,
    /// The unused addresses of the newest chunk.
    room: core::ops::Range<usize>,
}

sync::statics! {
    static REGISTRY: Mutex<Registry> =
        sync::mutex(Reach::AllThreads, Registry { vacant: None, next_to_check: None, earned_checks: 0, room: 0..0 });
    static NEWEST: Newest<Member> = Newest::new();
    /// Both change under the lock. Relaxed: the reclaimer reads `OWNERS` after its signal's fence.
    static OWNERS: AtomicUsize = AtomicUsize::new(0);
    static CHUNKS: AtomicUsize = AtomicUsize::new(0);
    /// The process whose threads the ids name. Relaxed: it is set before that process has any owner.
    static PROCESS: AtomicI32 = AtomicI32::new(0);
}

fn members() -> impl Iterator<Item = &'static Member> {
    core::iter::successors(NEWEST.get(), |member| member.older)
}

/// Every arena, the shared one last.
pub(crate) fn arenas() -> impl Iterator<Item = &'static Arena> {
    members().map(|member| &member.arena).chain([&SHARED])
}

/// The arena that follows `arena` in [`arenas`], or the first.
pub(crate) fn arena_after(arena: Option<&'static Arena>) -> Option<&'static Arena> {
    let member = match arena {
        None => NEWEST.get(),
        Some(arena) if ptr::eq(arena, &SHARED) => return None,
        Some(arena) => member_of(arena).older,
    };
    Some(member.map_or(&SHARED, |member| &member.arena))
}

/// `arena` is not the shared one.
fn member_of(arena: &'static Arena) -> &'static Member {
    // SAFETY: every other arena is in a member, in a chunk whose provenance is exposed.
    unsafe { &*ptr::with_exposed_provenance(ptr::from_ref(arena).addr() - core::mem::offset_of!(Member, arena)) }
}

/// The threads that have an arena.
#[inline]
pub(crate) fn owners() -> usize {
    OWNERS.load(Relaxed)
}

/// The address space that holds the arenas themselves.
pub(crate) fn mapped_bytes() -> usize {
    CHUNKS.load(Relaxed) * CHUNK
}

/// Called once, before the first `claim`.
pub(crate) fn start() {
    PROCESS.store(os::process::id(), Relaxed);
}

/// The calling thread's id, unless it may be a child of `vfork`. That runs on a thread's memory and
/// TLS under an id of its own, and is gone long before the thread.
pub(crate) fn lasting_id() -> Option<i32> {
    let thread = os::thread::id();
    (thread != os::process::id() || thread == PROCESS.load(Relaxed)).then_some(thread)
}

/// Finds the calling thread an arena.
pub(crate) fn claim() -> Option<&'static Arena> {
    let thread = lasting_id().unwrap_or(UNKNOWN);
    let mut registry = REGISTRY.lock();
    if registry.vacant.is_none() {
        registry.find_dead_owner();
    }
    let member = registry.pop_vacant().or_else(|| registry.create())?;
    member.thread.store(thread, Relaxed);
    OWNERS.store(owners() + 1, Relaxed);
    drop(registry);
    member.arena.adopt();
    #[cfg(sampling)]
    member.arena.front.sampler.adopt();
    Some(&member.arena)
}

/// Leaves a vacated arena for the next thread. Returns whether its owner was the main thread.
pub(crate) fn give_back(arena: &'static Arena) -> bool {
    let mut registry = REGISTRY.lock();
    let member = member_of(arena);
    let was_main = member.thread.load(Relaxed) == PROCESS.load(Relaxed);
    registry.push_vacant(member);
    was_main
}

/// Takes back the arenas of threads that died with them, until it has seen `enough` living owners.
pub(crate) fn reap_until_living(enough: usize) {
    let owned = members().filter(|member| member.thread.load(Relaxed) != 0);
    owned.filter(|member| REGISTRY.lock().reap(member)).take(enough).for_each(drop);
}

impl Registry {
    fn pop_vacant(&mut self) -> Option<&'static Member> {
        let member = self.vacant?;
        // SAFETY: a member lives for ever.
        self.vacant = unsafe { member.next_vacant.load(Relaxed).as_ref() };
        Some(member)
    }

    fn push_vacant(&mut self, member: &'static Member) {
        member.thread.store(0, Relaxed);
        member.next_vacant.store(self.vacant.map_or(ptr::null(), ptr::from_ref).cast_mut(), Relaxed);
        self.vacant = Some(member);
        OWNERS.store(owners() - 1, Relaxed);
    }

    fn find_dead_owner(&mut self) {
        let mut checks = self.earned_checks.max(CHECKS_PER_ARENA);
        while checks > 0 && self.vacant.is_none() {
            self.reap_next();
            checks -= 1;
        }
        self.earned_checks = if self.vacant.is_some() { (checks + CHECKS_PER_DEATH).min(owners() + 1) } else { 0 };
    }

    fn reap_next(&mut self) {
        if let Some(member) = self.next_to_check.or_else(|| members().next()) {
            self.next_to_check = member.older;
            self.reap(member);
        }
    }

    /// A thread that first allocates after its last key destructor never gives its arena back.
    /// Returns whether the member still has an owner.
    fn reap(&mut self, member: &'static Member) -> bool {
        let (process, thread) = (PROCESS.load(Relaxed), member.thread.load(Relaxed));
        // A child made without the fork handlers has a thread that the ids do not name.
        if thread > 0 && process == os::process::id() && os::thread::exists(process, thread) == Some(false) {
            // SAFETY: the owner is dead.
            unsafe { member.arena.vacate() };
            self.push_vacant(member);
            return false;
        }
        thread != 0
    }

    fn create(&mut self) -> Option<&'static Member> {
        if self.room.len() < size_of::<Member>() {
            let chunk = memory::map(CHUNK)?.addr().get();
            ledger::note_mapped(CHUNK);
            CHUNKS.fetch_add(1, Relaxed);
            self.room = chunk..chunk + CHUNK;
        }
        let place = NonNull::new(ptr::with_exposed_provenance_mut::<Member>(self.room.start))?;
        // Only a busy thread touches more than the first page.
        if !ledger::try_charge(align_of::<Member>()) {
            return None;
        }
        self.room.start += size_of::<Member>();
        let older = members().next();
        // SAFETY: the place is unused, aligned like the chunk and the members before it, and stays. It is
        // zero, which suits the other fields.
        let member = unsafe {
            Arena::create_at(
                place.byte_add(core::mem::offset_of!(Member, arena)).cast(),
                older.map_or(1, |older| older.arena.number + 1),
            );
            (*place.as_ptr()).older = older;
            place.as_ref()
        };
        NEWEST.set(member);
        Some(member)
    }
}

/// Holds the registry's lock and every arena's across a fork.
pub(crate) fn freeze() {
    sync::freeze(&REGISTRY);
    arenas().for_each(Arena::freeze);
}

/// # Safety
/// This thread called `freeze`, and has made no arena since.
pub(crate) unsafe fn thaw() {
    // SAFETY: the caller's promise.
    unsafe {
        arenas().for_each(|arena| arena.thaw());
        sync::thaw(&REGISTRY);
    }
}

/// In a forked child: frees the arenas of the threads that did not come along.
///
/// # Safety
/// No other thread of this process has an arena, and `mine` is the caller's.
pub(crate) unsafe fn keep_only(mine: Option<&'static Arena>) {
    let mut registry = REGISTRY.lock();
    PROCESS.store(os::process::id(), Relaxed);
    for member in members().filter(|member| member.thread.load(Relaxed) != 0) {
        if mine.is_some_and(|mine| ptr::eq(mine, &member.arena)) {
            member.thread.store(os::thread::id(), Relaxed);
        } else {
            // SAFETY: the owner is not in this process.
            unsafe { member.arena.vacate() };
            registry.push_vacant(member);
        }
    }
}
