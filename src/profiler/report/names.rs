//! Names for return addresses, and which of them is the program's own call.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

/// Threads that may hold the lock inside the `backtrace` crate. SeqCst: raised before that lock is
/// taken and lowered after it is released, as a forked child sees it.
static RESOLVING: AtomicUsize = AtomicUsize::new(0);
/// Whether a fork left that lock held for ever.
static LOCK_IS_LOST: AtomicBool = AtomicBool::new(false);

/// The crates that allocate on a caller's behalf. A profile that blames them tells nothing.
const LIBRARY_CRATES: [&str; 4] = ["alloc::", "core::", "std::", "hashbrown::"];
const C_ENTRY_POINTS: [&str; 9] =
    ["malloc", "calloc", "realloc", "reallocarray", "aligned_alloc", "posix_memalign", "memalign", "valloc", "pvalloc"];

#[derive(Clone)]
pub(super) struct Function {
    pub(super) name: String,
    /// Empty, with a line of zero, where there is no debug information.
    pub(super) file: String,
    pub(super) line: u32,
    /// Whether `file` is avalloc's. With line tables alone, a name has no path to tell by.
    is_ours: bool,
}

impl Function {
    fn new(symbol: &backtrace::Symbol, our_folder: Option<&Path>) -> Option<Self> {
        Some(Self {
            // The alternate form leaves out Rust's hashes.
            name: format!("{:#}", symbol.name()?),
            file: symbol.filename().map(|path| path.to_string_lossy().into_owned()).unwrap_or_default(),
            line: symbol.lineno().unwrap_or(0),
            is_ours: symbol.filename().zip(our_folder).is_some_and(|(file, folder)| file.starts_with(folder)),
        })
    }

    fn path(&self) -> &str {
        self.name.trim_start_matches(['<', '&'])
    }

    fn is_allocator(&self) -> bool {
        let is_shim = ["__rust_alloc", "__rust_realloc", "__rg_alloc", "__rg_realloc"];
        self.is_ours
            || self.path().starts_with("avalloc::")
            || is_shim.iter().any(|shim| self.name.contains(shim))
            || (C_ENTRY_POINTS.contains(&&*self.name) && !self.file.ends_with(".rs"))
    }

    fn starts_thread(&self) -> bool {
        self.name == "start_thread"
    }

    fn is_library(&self) -> bool {
        // `<T as alloc::string::ToString>` is the library's; `<app::Key as core::clone::Clone>` is not.
        let owner = match self.path().split_once(" as ") {
            Some((implementor, name)) if !implementor.contains("::") => name,
            _ => self.path(),
        };
        LIBRARY_CRATES.iter().any(|name| owner.starts_with(name))
            || owner.starts_with("operator new")
            || ["/library/alloc/src/", "/library/core/src/", "/library/std/src/", "/hashbrown-"]
                .iter()
                .any(|folder| self.file.contains(folder))
    }
}

/// The functions at each return address, innermost first.
pub(super) fn resolve(addresses: impl Iterator<Item = usize>) -> HashMap<usize, Vec<Function>> {
    let mut functions: HashMap<_, Vec<_>> = addresses.map(|address| (address, Vec::new())).collect();
    if LOCK_IS_LOST.load(SeqCst) {
        return functions;
    }
    // In address order, because the crate keeps only a few libraries open.
    let mut ordered: Vec<_> = functions.iter_mut().collect();
    ordered.sort_unstable_by_key(|&(&address, _)| address);
    RESOLVING.fetch_add(1, SeqCst);
    let our_folder = our_folder();
    for (&address, found) in ordered {
        backtrace::resolve(std::ptr::without_provenance_mut(address), |symbol| {
            found.extend(Function::new(symbol, our_folder.as_deref()))
        });
    }
    // Parsed debug information can be larger than the heap under study.
    backtrace::clear_symbol_cache();
    RESOLVING.fetch_sub(1, SeqCst);
    functions
}

/// The crate's `src`, as the debug information spells it.
#[inline(never)]
fn our_folder() -> Option<PathBuf> {
    let mut file = None;
    // As a return address, which is taken to mean the byte before.
    let here = (our_folder as *mut std::ffi::c_void).wrapping_byte_add(1);
    backtrace::resolve(here, |symbol| file = symbol.filename().map(Path::to_owned));
    let modules = module_path!().matches("::").count();
    Some(file?.ancestors().nth(modules).filter(|folder| folder.ends_with("src"))?.to_owned())
}

pub(crate) fn after_fork_in_child() {
    if RESOLVING.load(SeqCst) > 0 {
        LOCK_IS_LOST.store(true, SeqCst);
    }
}

/// Finds the program's own call in a stack: the frame, and how many of its inlined functions to hide.
pub(super) fn caller<'a>(frames: impl Iterator<Item = &'a [Function]>) -> (usize, usize) {
    let calls: Vec<_> = frames
        .enumerate()
        .flat_map(|(frame, functions)| (0..functions.len().max(1)).map(move |at| ((frame, at), functions.get(at))))
        .collect();
    // The allocator calls nothing of the program's, so all that is inside its outermost frame is its own.
    let entry = calls.iter().rposition(|(_, function)| function.is_some_and(Function::is_allocator));
    let outside = &calls[entry.map_or(0, |entry| entry + 1)..];
    let own = outside.iter().find(|(_, function)| !function.is_some_and(Function::is_library));
    // Where only the C library's start of a thread is left, the standard library itself allocated.
    let own = own.filter(|(_, function)| !function.is_some_and(Function::starts_thread));
    own.or(outside.first()).map_or((0, 0), |&(place, _)| place)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn caller_in(frames: &[&[&str]]) -> (usize, usize) {
        let function = |name: &&str| Function { name: name.to_string(), file: String::new(), line: 0, is_ours: false };
        let frames: Vec<Vec<_>> = frames.iter().map(|names| names.iter().map(function).collect()).collect();
        caller(frames.iter().map(Vec::as_slice))
    }

    #[test]
    fn the_allocator_and_the_standard_library_are_not_blamed() {
        let inside: &[&str] = &["backtrace::trace", "avalloc::profile::record"];
        let inlined: &[&str] = &["<T as alloc::string::ToString>::to_string", "app::leak", "app::main"];
        assert_eq!(caller_in(&[inside, &["__rustc::__rust_alloc"], &["alloc::raw_vec::finish_grow"], inlined]), (3, 1));
        assert_eq!(caller_in(&[inside, &["<app::Key as core::clone::Clone>::clone"], inlined]), (1, 0));
        assert_eq!(caller_in(&[inside, &["malloc"], &["operator new(unsigned long)"], &[], inlined]), (3, 0));
        assert_eq!(caller_in(&[inside, &["std::thread::current"], &["start_thread"]]), (1, 0));
        assert_eq!(caller_in(&[]), (0, 0));
    }
}
