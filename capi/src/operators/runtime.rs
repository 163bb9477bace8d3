//! The program's C++ library, which knows the new-handler, and throws and catches. Finding it needs no memory.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::mem::transmute_copy;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use super::objects;

type NewHandler = unsafe extern "C-unwind" fn();
type Personality = unsafe extern "C" fn(c_int, c_int, u64, *mut c_void, *mut c_void) -> c_int;

/// Defines each name, and refers to it weakly. A program with a static C++ library exports only what some shared
/// library refers to.
macro_rules! names {
    ($($name:ident = $symbol:literal;)+) => {
        $(
            const $name: &CStr = match CStr::from_bytes_with_nul(concat!($symbol, "\0").as_bytes()) {
                Ok(name) => name,
                Err(_) => unreachable!(),
            };
        )+
        std::arch::global_asm!(
            $(concat!(".weak ", $symbol),)+
            ".pushsection .data.rel.ro.avalloc_wanted,\"aw\"",
            ".p2align 3",
            ".globl avalloc_wanted",
            ".hidden avalloc_wanted",
            "avalloc_wanted:",
            $(concat!(".quad ", $symbol),)+
            ".popsection",
        );
    };
}

names! {
    GET_NEW_HANDLER = "_ZSt15get_new_handlerv";
    ALLOCATE_EXCEPTION = "__cxa_allocate_exception";
    THROW = "__cxa_throw";
    BEGIN_CATCH = "__cxa_begin_catch";
    END_CATCH = "__cxa_end_catch";
    PERSONALITY = "__gxx_personality_v0";
    BAD_ALLOC_VTABLE = "_ZTVSt9bad_alloc";
    EXCEPTION_TYPE = "_ZTISt9exception";
    DERIVED_TYPE_VTABLE = "_ZTVN10__cxxabiv120__si_class_type_infoE";
}

unsafe extern "C" {
    static avalloc_wanted: u8;
}

/// A vtable starts with an offset and its class's `type_info`. An object points past those.
const VTABLE_TYPE: usize = 1;
const VTABLE_FUNCTIONS: usize = 2;

/// The scope in which `dlsym` finds the library's names.
#[derive(Clone, Copy)]
pub struct Runtime(*mut c_void);

impl Runtime {
    /// The one that is in the global scope, or else the first that was opened with `RTLD_LOCAL`, as Python does.
    pub fn find() -> Option<Self> {
        // Keeps the weak references in the library.
        std::hint::black_box(&raw const avalloc_wanted);
        let local = |path| {
            // SAFETY: the path is the loader's own, and `RTLD_NOLOAD` loads no code. The handle stays open
            // if it is used, since what is found through it must stay valid.
            let object = NonNull::new(unsafe { libc::dlopen(path, libc::RTLD_LAZY | libc::RTLD_NOLOAD) })?.as_ptr();
            Self::in_scope(object).or_else(|| {
                // SAFETY: it was opened above.
                unsafe { libc::dlclose(object) };
                None
            })
        };
        Self::in_scope(libc::RTLD_DEFAULT).or_else(|| (1..).map_while(objects::path_at).find_map(local))
    }

    fn in_scope(scope: *mut c_void) -> Option<Self> {
        Some(Self(scope)).filter(|scope| [THROW, GET_NEW_HANDLER].iter().any(|name| scope.address(name).is_some()))
    }

    fn address(self, name: &CStr) -> Option<NonNull<*mut c_void>> {
        // SAFETY: the scope is open, and the name is terminated.
        NonNull::new(unsafe { libc::dlsym(self.0, name.as_ptr()) }.cast())
    }

    /// # Safety
    /// `F` is the type of the function with this name.
    unsafe fn function<F>(self, name: &CStr) -> Option<F> {
        // SAFETY: the caller's promise.
        self.address(name).map(|address| unsafe { transmute_copy(&address) })
    }

    pub fn new_handler(self) -> Option<NewHandler> {
        // SAFETY: the names say that the functions have these types.
        unsafe {
            if let Some(get) = self.function::<extern "C" fn() -> Option<NewHandler>>(GET_NEW_HANDLER) {
                return get();
            }
            // Before gcc 4.9 there is no other way.
            let set: extern "C" fn(Option<NewHandler>) -> Option<NewHandler> =
                self.function(c"_ZSt15set_new_handlerPFvvE")?;
            set(None).inspect(|&handler| _ = set(Some(handler)))
        }
    }

    pub fn personality(self) -> Option<Personality> {
        // SAFETY: the ABI gives it this type.
        unsafe { self.function(PERSONALITY) }
    }

    /// Does what an empty `catch` does.
    ///
    /// # Safety
    /// The exception has just reached its landing pad.
    pub unsafe fn discard(self, exception: *mut c_void) {
        // SAFETY: the caller's promise, and the ABI gives them these types.
        unsafe {
            let begin = self.function::<unsafe extern "C" fn(*mut c_void) -> *mut c_void>(BEGIN_CATCH);
            if let Some((begin, end)) = begin.zip(self.function::<unsafe extern "C" fn()>(END_CATCH)) {
                begin(exception);
                end();
            }
        }
    }

    /// Returns only if the library lacks what that takes.
    fn throw_bad_alloc(self) -> Option<()> {
        type Throw = unsafe extern "C-unwind" fn(*mut c_void, *mut c_void, Option<NewHandler>) -> !;
        let vtable = self.address(BAD_ALLOC_VTABLE).or_else(|| self.own_bad_alloc_vtable())?;
        // SAFETY: the ABI gives these types. A `bad_alloc` is one pointer into its vtable, and needs no destructor.
        unsafe {
            let allocate: extern "C" fn(usize) -> *mut *mut c_void = self.function(ALLOCATE_EXCEPTION)?;
            let throw: Throw = self.function(THROW)?;
            let exception = allocate(size_of::<usize>());
            exception.write(vtable.add(VTABLE_FUNCTIONS).as_ptr().cast());
            throw(exception.cast(), vtable.add(VTABLE_TYPE).read(), None)
        }
    }

    /// A static C++ library leaves `bad_alloc` out of a program that never names it, but that may still catch it.
    fn own_bad_alloc_vtable(self) -> Option<NonNull<*mut c_void>> {
        extern "C" fn destroy() {}
        extern "C" fn what() -> *const c_char {
            c"std::bad_alloc".as_ptr()
        }
        const fn word<T>(pointer: *const T) -> AtomicPtr<c_void> {
            AtomicPtr::new(pointer.cast_mut().cast())
        }
        const NULL: *const () = ptr::null();
        // A `type_info` is its own vtable, its name and its base. Relaxed: each user first stores the same.
        static TYPE: [AtomicPtr<c_void>; 3] = [word(NULL), word(c"St9bad_alloc".as_ptr()), word(NULL)];
        static VTABLE: [AtomicPtr<c_void>; 5] =
            [word(NULL), word(&TYPE), word(destroy as *const ()), word(destroy as *const ()), word(what as *const ())];
        TYPE[0].store(self.address(DERIVED_TYPE_VTABLE)?.as_ptr().wrapping_add(VTABLE_FUNCTIONS).cast(), Relaxed);
        TYPE[2].store(self.address(EXCEPTION_TYPE)?.as_ptr().cast(), Relaxed);
        Some(NonNull::from(&VTABLE).cast())
    }
}

/// Calls the new-handler, or else throws `bad_alloc`. Aborts if nothing could catch that.
#[cold]
#[inline(never)]
pub fn handle_failure() {
    let runtime = Runtime::find();
    if let Some(handler) = runtime.and_then(Runtime::new_handler) {
        // SAFETY: the program has installed it for this.
        return unsafe { handler() };
    }
    runtime.and_then(Runtime::throw_bad_alloc);
    let line = "avalloc: operator new has failed, and there is no C++ library to throw bad_alloc\n";
    // SAFETY: the line is that long.
    unsafe { libc::write(libc::STDERR_FILENO, line.as_ptr().cast(), line.len()) };
    std::process::abort()
}
