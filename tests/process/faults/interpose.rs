//! Makes avalloc's calls to the system fail on demand.
//!
//! Its system calls go straight to the kernel, so a seccomp filter turns them into signals, whose
//! handler makes or refuses each. `pthread_create` is this program's own.

use std::ffi::{c_int, c_long, c_void};
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{mem, ptr};

use super::seccomp::Filter;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    Mmap = 1,
    Munmap = 2,
    Mremap = 4,
    Madvise = 8,
    Sbrk = 16,
    CreateThread = 32,
    Fence = 64,
    RegisterForFences = 128,
}

/// An argument's position and value.
type Argument = (u32, u32);

/// The system call of each kind, and what tells it from other uses of that call.
const SYSTEM_CALLS: [(Call, c_long, Option<Argument>); 7] = [
    (Call::Mmap, libc::SYS_mmap, Some((3, (libc::MAP_PRIVATE | libc::MAP_ANONYMOUS) as u32))),
    (Call::Munmap, libc::SYS_munmap, None),
    (Call::Mremap, libc::SYS_mremap, None),
    (Call::Madvise, libc::SYS_madvise, None),
    (Call::Sbrk, libc::SYS_brk, None),
    (Call::Fence, libc::SYS_membarrier, Some((0, 1 << 3))),
    (Call::RegisterForFences, libc::SYS_membarrier, Some((0, 1 << 4))),
];
/// Marks the handler's own calls, in the sixth argument, which none of them uses.
const PASS: u32 = 0x5EC_C000;

/// The kinds that have a filter. It binds the thread that asked first, and those that it starts.
static TRAPPED: AtomicUsize = AtomicUsize::new(0);
static WATCHED: AtomicUsize = AtomicUsize::new(0);
static SEEN: AtomicUsize = AtomicUsize::new(0);
static FIRST_REFUSED: AtomicUsize = AtomicUsize::new(0);
static FIRST_ALLOWED: AtomicUsize = AtomicUsize::new(0);

/// Runs `work`, during which the calls of these kinds fail at these positions. Returns how many it made.
pub fn refusing(calls: &[Call], positions: Range<usize>, work: impl FnOnce()) -> usize {
    calls.iter().for_each(|&call| trap(call));
    FIRST_REFUSED.store(positions.start, Relaxed);
    FIRST_ALLOWED.store(positions.end, Relaxed);
    SEEN.store(0, Relaxed);
    WATCHED.store(calls.iter().map(|&call| call as usize).sum(), Relaxed);
    work();
    WATCHED.store(0, Relaxed);
    SEEN.load(Relaxed)
}

fn is_refused(call: Call) -> bool {
    WATCHED.load(Relaxed) & call as usize != 0
        && (FIRST_REFUSED.load(Relaxed)..FIRST_ALLOWED.load(Relaxed)).contains(&SEEN.fetch_add(1, Relaxed))
}

fn trap(call: Call) {
    let Some(&(_, number, argument)) = SYSTEM_CALLS.iter().find(|row| row.0 == call) else { return };
    if TRAPPED.fetch_or(call as usize, Relaxed) & call as usize == 0 {
        // SAFETY: all zeroes is a valid action, and the handler has the type that the flag asks for.
        unsafe {
            let mut action: libc::sigaction = mem::zeroed();
            (action.sa_sigaction, action.sa_flags) = (on_trap as *const () as usize, libc::SA_SIGINFO);
            assert_eq!(libc::sigaction(libc::SIGSYS, &action, ptr::null_mut()), 0);
        }
        let mut filter = Filter::new();
        filter.rule(None, &[(5, PASS)], libc::SECCOMP_RET_ALLOW);
        filter.rule(Some(number), argument.as_slice(), libc::SECCOMP_RET_TRAP | call as u32);
        filter.install(libc::SECCOMP_RET_ALLOW, 0);
    }
}

/// The first five arguments of the trapped call, and the place for its result.
#[cfg(target_arch = "x86_64")]
fn registers(context: &mut libc::mcontext_t) -> ([i64; 5], &mut i64) {
    let arguments = [libc::REG_RDI, libc::REG_RSI, libc::REG_RDX, libc::REG_R10, libc::REG_R8];
    (arguments.map(|name| context.gregs[name as usize]), &mut context.gregs[libc::REG_RAX as usize])
}

#[cfg(target_arch = "aarch64")]
fn registers(context: &mut libc::mcontext_t) -> ([i64; 5], &mut u64) {
    ([0, 1, 2, 3, 4].map(|index| context.regs[index] as i64), &mut context.regs[0])
}

extern "C" fn on_trap(_: c_int, signal: *mut libc::siginfo_t, context: *mut libc::ucontext_t) {
    // SAFETY: the kernel describes the call, which is made as its caller meant it.
    unsafe {
        let &(call, number, _) = SYSTEM_CALLS.iter().find(|row| row.0 as i32 == (*signal).si_errno).unwrap();
        let ([first, second, third, fourth, fifth], result) = registers(&mut (*context).uc_mcontext);
        let saved = *libc::__errno_location();
        let perform =
            |first: c_long| match libc::syscall(number, first, second, third, fourth, fifth, c_long::from(PASS)) {
                -1 => -c_long::from(*libc::__errno_location()),
                result => result,
            };
        *result = match call {
            // `brk` fails by staying where it is, which is also how zero asks.
            Call::Sbrk if first == 0 || is_refused(call) => perform(0),
            Call::Sbrk => perform(first),
            _ if is_refused(call) => -c_long::from(libc::ENOMEM),
            _ => perform(first),
        } as _;
        *libc::__errno_location() = saved;
    }
}

type Opaque = *mut c_void;

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_create(thread: Opaque, attributes: Opaque, main: Opaque, argument: Opaque) -> c_int {
    type Create = unsafe extern "C" fn(Opaque, Opaque, Opaque, Opaque) -> c_int;
    // Looked up once: `dlsym` takes a lock, which a fork could find held.
    static LIBCS: AtomicUsize = AtomicUsize::new(0);
    if is_refused(Call::CreateThread) {
        return libc::EAGAIN;
    }
    // SAFETY: the next definition is libc's, which has this type; the rest is the caller's promise.
    unsafe {
        if LIBCS.load(Relaxed) == 0 {
            LIBCS.store(libc::dlsym(libc::RTLD_NEXT, c"pthread_create".as_ptr()).expose_provenance(), Relaxed);
        }
        mem::transmute::<usize, Create>(LIBCS.load(Relaxed))(thread, attributes, main, argument)
    }
}
