//! Starts a background thread that takes after the process, and not after the thread that starts it.

use core::ffi::{c_int, c_void};
use core::mem::{self, MaybeUninit};
use core::ptr;
use core::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::OnceLock;

use super::syscall::syscall;
use super::thread::{futex_wait, futex_wake};
use super::{keeping_errno, loader, process};

/// The stack beside static TLS. Enough for exit handlers, which run on the process's last thread.
const STACK: usize = 1 << 20;

/// The kernel's `sched_attr`, in its first version.
#[derive(Default)]
#[repr(C)]
struct Policy {
    size: u32,
    policy: c_int,
    flags: u64,
    niceness: c_int,
    priority: c_int,
    deadline: [u64; 3],
}

/// As large as `cpu_set_t`.
type Processors = [u64; 16];

/// What the main thread had when avalloc was loaded. One thread sets them, so nobody waits.
static ORDINARY_POLICY: OnceLock<Policy> = OnceLock::new();
static ORDINARY_PROCESSORS: OnceLock<Processors> = OnceLock::new();

/// One while a new thread must wait for its creator. libc would apply a change that is meant for a thread that has
/// ended to the caller. Relaxed: `pthread_create` orders the first store, and the second publishes nothing.
/// There is one for each kind of thread, since both may start at once.
static IS_HELD_BACK: [AtomicU32; 2] = [const { AtomicU32::new(0) }; 2];

/// Thread zero is the caller.
fn policy_of(thread: i32) -> Option<Policy> {
    let mut policy = Policy::default();
    // SAFETY: the kernel writes no more than the size that it is given.
    unsafe { syscall!(SYS_sched_getattr, thread, &raw mut policy, size_of::<Policy>()) }.ok().map(|_| policy)
}

fn processors_of(thread: i32) -> Option<Processors> {
    let mut set = Processors::default();
    // SAFETY: as in `policy_of`.
    unsafe { syscall!(SYS_sched_getaffinity, thread, size_of::<Processors>(), &raw mut set) }.ok().map(|_| set)
}

/// Takes the main thread's affinity, policy and niceness for the process's. Only the first call counts.
pub(crate) fn note_ordinary_scheduling() {
    static IS_NOTED: AtomicBool = AtomicBool::new(false);
    // Relaxed: it only elects the caller.
    if !IS_NOTED.swap(true, Relaxed) {
        let main = process::id();
        if let Some(policy) = policy_of(main) {
            let _ = ORDINARY_POLICY.set(policy);
        }
        if let Some(processors) = processors_of(main) {
            let _ = ORDINARY_PROCESSORS.set(processors);
        }
    }
}

/// Starts a detached thread with the program's signals blocked. The caller has seen that the loader
/// [is idle](loader::is_idle), and that the last such thread has begun its work. Calls `calloc`.
pub(crate) fn spawn(main: fn()) -> bool {
    spawn_kind::<0>(main)
}

/// As [`spawn`], for the budgets' watcher, which the program's own code starts.
#[cfg(feature = "budget")]
pub(crate) fn spawn_watcher(main: fn()) -> bool {
    spawn_kind::<1>(main)
}

#[inline(never)]
fn spawn_kind<const KIND: usize>(main: fn()) -> bool {
    keeping_errno(|| {
        IS_HELD_BACK[KIND].store(1, Relaxed);
        let Some(thread) = with_signals_blocked(|| create::<KIND>(main)) else { return false };
        // SAFETY: the handle is valid until it is detached.
        unsafe {
            // From here, since the thread cannot run while a real-time creator has their one processor.
            reschedule(thread);
            libc::pthread_detach(thread);
        }
        IS_HELD_BACK[KIND].store(0, Relaxed);
        futex_wake(&IS_HELD_BACK[KIND]);
        true
    })
}

fn with_signals_blocked<T>(work: impl FnOnce() -> T) -> T {
    /// libc's own must get through: `setuid` waits for each thread to handle one.
    const LIBCS: u64 = if cfg!(target_env = "gnu") { 0b11 << 31 } else { 0b111 << 31 };
    let exchange = |new: u64| {
        let mut old = 0_u64;
        // SAFETY: both sets have the kernel's size.
        let _ = unsafe { syscall!(SYS_rt_sigprocmask, libc::SIG_SETMASK, &raw const new, &raw mut old, 8) };
        old
    };
    let before = exchange(!LIBCS);
    let result = work();
    exchange(before);
    result
}

fn create<const KIND: usize>(main: fn()) -> Option<libc::pthread_t> {
    extern "C" fn start<const KIND: usize>(main: *mut c_void) -> *mut c_void {
        while IS_HELD_BACK[KIND].load(Relaxed) != 0 {
            futex_wait(&IS_HELD_BACK[KIND], 1, None);
        }
        // pthreads has no call for this.
        if let Some((ordinary, inherited)) = ORDINARY_POLICY.get().zip(policy_of(0)) {
            if ordinary.niceness != inherited.niceness {
                // SAFETY: the call takes no pointers.
                let _ = unsafe { syscall!(SYS_setpriority, libc::PRIO_PROCESS, 0, ordinary.niceness) };
            }
        }
        // SAFETY: `create` passed such a function.
        unsafe { mem::transmute::<*mut c_void, fn()>(main)() };
        ptr::null_mut()
    }
    let (mut attributes, mut thread) = (MaybeUninit::uninit(), MaybeUninit::uninit());
    let attributes = attributes.as_mut_ptr();
    // SAFETY: each object is initialised by the first call that takes it, and outlives the last.
    unsafe {
        if libc::pthread_attr_init(attributes) != 0 {
            return None;
        }
        // glibc takes static TLS out of the stack.
        libc::pthread_attr_setstacksize(attributes, STACK + loader::static_tls());
        let error = libc::pthread_create(thread.as_mut_ptr(), attributes, start::<KIND>, main as *mut c_void);
        libc::pthread_attr_destroy(attributes);
        (error == 0).then(|| thread.assume_init())
    }
}

/// Changes only what differs, since a service's filter may kill the process for these calls.
///
/// # Safety
/// The caller created the thread, which is neither detached nor ended.
#[inline(never)]
unsafe fn reschedule(thread: libc::pthread_t) {
    // SAFETY: the caller's promise. libc only reads the set and the parameters, for which zeroes are valid.
    unsafe {
        if let Some(ordinary) = ORDINARY_PROCESSORS.get().filter(|&&ordinary| processors_of(0) != Some(ordinary)) {
            libc::pthread_setaffinity_np(thread, size_of::<Processors>(), ptr::from_ref(ordinary).cast());
        }
        if let Some((ordinary, inherited)) = ORDINARY_POLICY.get().zip(policy_of(0)) {
            if (ordinary.policy, ordinary.priority) != (inherited.policy, inherited.priority) {
                let mut parameters: libc::sched_param = mem::zeroed();
                parameters.sched_priority = ordinary.priority;
                libc::pthread_setschedparam(thread, ordinary.policy, &parameters);
            }
        }
    }
}
