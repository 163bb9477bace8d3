//! The dynamic loader: when a thread may be started, what TLS takes of its stack, and staying loaded.
//!
//! glibc's `pthread_create` takes the loader's TLS lock, and reads its tables. So it may abort inside
//! `dlopen`, which allocates while those are half changed. And it may deadlock in a callback of
//! `dl_iterate_phdr`, whose lock `dlopen` waits for with the TLS lock held. No call says whether the
//! loader is at work. But its locks are recursive `pthread_mutex_t`s in its own data, and the layout
//! of those is part of the ABI.

use core::ffi::{c_int, c_void};
use core::ops::Range;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use core::{ptr, slice};
use std::sync::OnceLock;

use super::env;

/// Has a function run when this object is loaded.
macro_rules! at_load {
    ($function:ident) => {
        const _: () = {
            #[used]
            #[unsafe(link_section = ".init_array")]
            static ENTRY: extern "C" fn() = $function;
        };
    };
}
pub(crate) use at_load;

/// Has a function run when the process exits, after the program's own exit handlers.
macro_rules! at_exit {
    ($function:ident) => {
        const _: () = {
            #[used]
            #[unsafe(link_section = ".fini_array")]
            static ENTRY: extern "C" fn() = $function;
        };
    };
}
pub(crate) use at_exit;

/// A thread ends without the loader's locks.
pub(crate) fn allows_waiting() -> bool {
    true
}

#[derive(Default)]
struct Survey {
    /// The loader's initialised data that stays writable. Empty for musl, whose loader has no such hazard, and in a static program.
    data: Range<usize>,
    /// At least the TLS that each thread starts with.
    static_tls: usize,
}

/// Set by one thread and only read by others, so nobody waits on it.
static SURVEY: OnceLock<Survey> = OnceLock::new();

/// Looks at the loaded objects. Called once, from a constructor, since it takes one of the loader's locks.
pub(crate) fn survey() {
    unsafe extern "C" fn visit(object: *mut libc::dl_phdr_info, _: usize, survey: *mut c_void) -> c_int {
        // SAFETY: the loader describes an object, and passes on the pointer that it got below.
        let (object, survey) = unsafe { (&*object, &mut *survey.cast::<Survey>()) };
        let base = object.dlpi_addr as usize;
        // SAFETY: as above.
        let segments = unsafe { slice::from_raw_parts(object.dlpi_phdr, object.dlpi_phnum.into()) };
        for segment in segments {
            if segment.p_type == libc::PT_TLS {
                survey.static_tls += (segment.p_memsz + 2 * segment.p_align) as usize;
            } else if segment.p_type == libc::PT_LOAD && segment.p_flags & libc::PF_W != 0 && is_loader(base) {
                let start = base + segment.p_vaddr as usize;
                let constants = segments.iter().find(|segment| segment.p_type == libc::PT_GNU_RELRO);
                let constants_end = constants.map_or(0, |part| base + (part.p_vaddr + part.p_memsz) as usize);
                survey.data = start.max(constants_end)..start + segment.p_filesz as usize;
            }
        }
        0
    }
    let mut survey = Survey { static_tls: spare_static_tls(), ..Survey::default() };
    // SAFETY: `visit` gets the pointer that it expects.
    unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut survey).cast()) };
    let _ = SURVEY.set(survey);
    #[cfg(all(feature = "profile", target_env = "gnu", not(target_feature = "crt-static")))]
    if SURVEY.get().is_some_and(|survey| !survey.data.is_empty()) {
        super::profiling::prepare_to_find_objects();
    }
}

/// What `GLIBC_TUNABLES` sets aside for libraries that are opened later.
fn spare_static_tls() -> usize {
    let mut spare = 0;
    env::for_each(|name, value| {
        let tunables = value.split(|&byte| byte == b':').take_while(|_| name == b"GLIBC_TUNABLES");
        for digits in tunables.filter_map(|tunable| tunable.strip_prefix(b"glibc.rtld.optional_static_tls=")) {
            let (digits, radix) = digits.strip_prefix(b"0x").map_or((digits, 10), |digits| (digits, 16));
            let number = core::str::from_utf8(digits).ok().and_then(|digits| u32::from_str_radix(digits, radix).ok());
            spare = number.unwrap_or(0) as usize;
        }
    });
    spare
}

pub(super) fn static_tls() -> usize {
    SURVEY.get().map_or(0, |survey| survey.static_tls)
}

/// Whether no thread, this one included, holds one of the loader's locks. It reads about 4 KB.
pub(crate) fn is_idle() -> bool {
    // SAFETY: the loader is never unmapped.
    SURVEY.get().is_some_and(|survey| unsafe { held_locks(survey.data.clone()) }.next().is_none())
}

/// glibc's 64-bit `pthread_mutex_t`.
#[repr(C, align(8))]
struct Mutex {
    lock: AtomicU32,
    count: AtomicU32,
    owner: AtomicU32,
    users: AtomicU32,
    kind: AtomicU32,
    /// Only adaptive and robust mutexes use these.
    unused: [AtomicU32; 5],
}

/// The recursive mutexes in `data` that some thread holds. Each of their words must fit: other
/// data that passed for one would keep the reclaimer from ever starting.
///
/// # Safety
/// The range stays readable.
unsafe fn held_locks<'a>(data: Range<usize>) -> impl Iterator<Item = &'a Mutex> {
    /// Above any thread's id.
    const PID_MAX_LIMIT: u32 = 4 << 20;
    let places = data.start.next_multiple_of(align_of::<Mutex>())..=data.end.saturating_sub(size_of::<Mutex>());
    let places = places.step_by(align_of::<Mutex>()).take_while(move |_| !data.is_empty());
    // SAFETY: the caller's promise.
    places.map(|place| unsafe { &*ptr::with_exposed_provenance::<Mutex>(place) }).filter(|mutex| {
        // Relaxed: this thread sees its own locks, and those of others are a hint.
        mutex.kind.load(Relaxed) == libc::PTHREAD_MUTEX_RECURSIVE as u32
            && matches!(mutex.lock.load(Relaxed), 1 | 2)
            && mutex.count.load(Relaxed) > 0
            && matches!(mutex.owner.load(Relaxed), 1..PID_MAX_LIMIT)
            && mutex.users.load(Relaxed) == 1
            && mutex.unused.iter().all(|word| word.load(Relaxed) == 0)
    })
}

/// The lock that `dl_iterate_phdr` holds, if glibc is older than 2.35. One thread sets it, so nobody waits.
#[cfg(feature = "profile")]
static LIST_LOCK: OnceLock<&Mutex> = OnceLock::new();

/// Does in a forked child what glibc does from 2.35. A thread that was taking a sample may have held the lock, and the
/// child's next sample, exception or `dlopen` would wait for ever.
#[cfg(feature = "profile")]
pub(crate) fn free_list_lock_in_child() {
    if let Some(Mutex { lock, count, owner, users, .. }) = LIST_LOCK.get() {
        // Relaxed: the child has one thread.
        [count, owner, users, lock].into_iter().for_each(|word| word.store(0, Relaxed));
    }
}

/// Sets [`LIST_LOCK`].
#[cfg(all(feature = "profile", target_env = "gnu", not(target_feature = "crt-static")))]
pub(super) fn find_list_lock() {
    /// The loader has three locks.
    type Held = [Option<(&'static Mutex, u32)>; 3];

    unsafe extern "C" fn note_held(_: *mut libc::dl_phdr_info, _: usize, held: *mut c_void) -> c_int {
        let data = SURVEY.get().map_or(0..0, |survey| survey.data.clone());
        // SAFETY: the loader is never unmapped, and passes on the pointer that it got below.
        let (locks, held) = unsafe { (held_locks(data), &mut *held.cast::<Held>()) };
        let thread = super::thread::id() as u32;
        let mine = locks.filter(|mutex| mutex.owner.load(Relaxed) == thread);
        held.iter_mut().zip(mine).for_each(|(slot, mutex)| *slot = Some((mutex, mutex.count.load(Relaxed))));
        1
    }

    let mut held = Held::default();
    // SAFETY: `note_held` gets the pointer that it expects.
    unsafe { libc::dl_iterate_phdr(Some(note_held), (&raw mut held).cast()) };
    // It is the one that the call has let go of.
    let thread = super::thread::id() as u32;
    let was_let_go =
        |(mutex, count): &(&Mutex, u32)| mutex.owner.load(Relaxed) != thread || mutex.count.load(Relaxed) < *count;
    if let Some((mutex, _)) = held.into_iter().flatten().find(was_let_go) {
        let _ = LIST_LOCK.set(mutex);
    }
}

#[cfg(all(target_env = "gnu", not(target_feature = "crt-static")))]
mod debug {
    /// The start of `struct link_map` in link.h.
    #[repr(C)]
    pub(super) struct Object {
        base: usize,
        name: usize,
        /// The dynamic section, which lies above the object's code.
        pub(super) dynamic: usize,
        pub(super) next: *const Object,
    }

    /// `struct r_debug` in link.h.
    #[repr(C)]
    pub(super) struct Debug {
        version: core::ffi::c_int,
        pub(super) objects: *const Object,
        breakpoint: usize,
        state: core::ffi::c_int,
        pub(super) loader_base: usize,
    }

    unsafe extern "C" {
        pub(super) static mut _r_debug: Debug;
    }
}

#[cfg(all(target_env = "gnu", not(target_feature = "crt-static")))]
fn is_loader(base: usize) -> bool {
    // SAFETY: the loader sets this field before any other code runs.
    base != 0 && base == unsafe { debug::_r_debug.loader_base }
}

#[cfg(not(all(target_env = "gnu", not(target_feature = "crt-static"))))]
fn is_loader(_base: usize) -> bool {
    false
}

/// Whether two functions are known to lie in one object. It calls nothing, so it may run during relocation.
///
/// # Safety
/// The process has one thread.
#[cfg(all(target_env = "gnu", not(target_feature = "crt-static")))]
pub(super) unsafe fn in_one_object(first: usize, second: usize) -> bool {
    // SAFETY: nobody changes the list meanwhile.
    unsafe {
        let mut object = debug::_r_debug.objects;
        let is_known = !object.is_null();
        while !object.is_null() && (first < (*object).dynamic) == (second < (*object).dynamic) {
            object = (*object).next;
        }
        is_known && object.is_null()
    }
}

/// If this code is in a shared library, makes `dlclose` leave it mapped: a key destructor, fork
/// handlers and the reclaimer all point into it.
#[cfg(not(target_feature = "crt-static"))]
pub(crate) fn stay_loaded() {
    let object_at = |address: *const c_void| {
        let mut info = core::mem::MaybeUninit::uninit();
        // SAFETY: `dladdr` fills `info` when it succeeds.
        unsafe { (libc::dladdr(address, info.as_mut_ptr()) != 0).then(|| info.assume_init()) }
    };
    super::keeping_errno(|| {
        let program_headers = super::syscall::auxiliary_value(libc::AT_PHDR);
        let program = object_at(ptr::without_provenance(program_headers));
        let Some(ours) = object_at(stay_loaded as *const c_void) else { return };
        if program.is_none_or(|program| program.dli_fbase != ours.dli_fbase) {
            // SAFETY: the name is the loader's own, and `RTLD_NOLOAD` runs no new code.
            unsafe { libc::dlopen(ours.dli_fname, libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE) };
        }
    });
}

/// A static program is never unloaded.
#[cfg(target_feature = "crt-static")]
pub(crate) fn stay_loaded() {}

#[cfg(all(test, target_env = "gnu"))]
mod tests {
    use super::*;

    fn is_held<T>(data: *const T) -> bool {
        // SAFETY: the callers pass live values.
        unsafe { held_locks(data.expose_provenance()..data.addr() + size_of::<T>()) }.next().is_some()
    }

    #[test]
    fn a_recursive_mutex_is_found_while_it_is_held() {
        let mut mutex = libc::PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
        assert!(!is_held(&raw const mutex));
        // SAFETY: the mutex is initialised, and stays where it is.
        unsafe { libc::pthread_mutex_lock(&raw mut mutex) };
        assert!(is_held(&raw const mutex));
        // SAFETY: this thread holds it.
        unsafe { libc::pthread_mutex_unlock(&raw mut mutex) };
        assert!(!is_held(&raw const mutex));
    }

    #[test]
    fn the_loaders_record_of_the_processor_is_no_lock() {
        #[repr(align(8))]
        struct Record(#[expect(dead_code)] [u32; 10]);
        // Vendor, highest leaf, family, model and stepping of an EPYC 7003, and what `cpuid` said.
        let record = Record([2, 16, 25, 1, 1, 0x00a0_0f11, 0x0102_0800, 0xfffa_3203, 0x178b_fbfd, 0]);
        assert!(!is_held(&raw const record));
    }
}
