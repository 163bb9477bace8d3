//! Names, inlined functions and lines for the calls. This is ordinary code, which allocates.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use super::strings::{EMPTY, StringId, Strings};
use super::{Function, Report, caller};
use crate::tables::mapped::push;

/// Threads that may hold the lock inside the `backtrace` crate. SeqCst: raised before that lock is
/// taken and lowered after it is released, as a forked child sees it.
static RESOLVING: AtomicUsize = AtomicUsize::new(0);
/// Whether a fork left that lock held for ever.
static LOCK_IS_LOST: AtomicBool = AtomicBool::new(false);

/// What reading may take of the heap, which cannot be known ahead, and cannot be refused without an abort: this much for
/// the system's own debug files, and this many times the size of the files that are called. Too little aborts near a
/// limit, and too much leaves lines out.
const LEAST_BYTES: usize = 128 << 20;
const BYTES_PER_FILE_BYTE: usize = 4;

pub(super) fn can_be_read(file_bytes: usize, spare_bytes: usize) -> bool {
    !LOCK_IS_LOST.load(SeqCst) && LEAST_BYTES + BYTES_PER_FILE_BYTE * file_bytes <= spare_bytes
}

/// With line tables alone, a Rust function has only its last name, so that every `new` would be one row. The symbol table
/// has the path of the outermost. One that was inlined is told from its namesakes by its place.
fn qualify(functions: &mut [Function], symbol: StringId, strings: &mut Strings) -> Option<()> {
    for (index, function) in functions.iter_mut().rev().enumerate() {
        let (name, file) = (&strings[function.name], &strings[function.file]);
        let has_path = name.starts_with('<') || name.split('<').next().is_some_and(|start| start.contains("::"));
        if has_path || !file.ends_with(".rs") {
            continue;
        }
        if index == 0 && symbol != EMPTY {
            function.name = symbol;
        } else if !caller::is_library_file(file) {
            let placed = format!("{}:{} {name}", file.rsplit(['/', '\\']).next().unwrap_or(file), function.line);
            function.name = strings.add(placed)?;
        }
    }
    Some(())
}

impl Report {
    /// Returns `None` if the kernel has no memory for the names.
    pub(super) fn name_from_debug_info(&mut self) -> Option<()> {
        if self.calls.is_empty() {
            return Some(());
        }
        let Self { calls, functions, strings, .. } = self;
        let mut outcome = Some(());
        RESOLVING.fetch_add(1, SeqCst);
        let our_folder = our_folder();
        // In address order, because the crate keeps only a few libraries open. It takes return addresses.
        for call in calls {
            let first = functions.len();
            backtrace::resolve(std::ptr::without_provenance_mut(call.address + 1), |symbol| {
                let Some(name) = symbol.name() else { return };
                let path = symbol.filename().unwrap_or(Path::new(""));
                let is_ours = our_folder.as_ref().is_some_and(|folder| path.starts_with(folder));
                // The alternate form leaves out Rust's hashes.
                let texts = strings.add(format_args!("{name:#}")).zip(strings.add(path.display()));
                let function =
                    texts.map(|(name, file)| Function { name, file, line: symbol.lineno().unwrap_or(0), is_ours });
                outcome = outcome.and(function).and_then(|function| push(functions, function));
            });
            outcome = outcome.and(qualify(&mut functions[first..], call.symbol, strings));
            call.functions = first..functions.len();
        }
        // Parsed debug information can be larger than the heap under study.
        backtrace::clear_symbol_cache();
        RESOLVING.fetch_sub(1, SeqCst);
        outcome
    }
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
