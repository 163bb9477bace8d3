//! The program and libraries in memory, so that pprof can name addresses that we could not.

use std::ffi::CStr;
use std::fmt;
use std::ops::Range;

use super::Report;
use super::strings::{EMPTY, StringId, Strings};
use crate::os::profiling::{self, MappedFile};
use crate::profiler::elf::Elf;
use crate::tables::mapped::{Mapped, MappedVec, extend, filled, push};

/// Room for a line with the longest path.
const LINE_BYTES: usize = 8 << 10;

/// An executable mapping of a file.
#[derive(Clone)]
pub(super) struct Object {
    pub(super) addresses: Range<usize>,
    pub(super) file_offset: usize,
    pub(super) path: StringId,
    /// In hexadecimal. Empty if the file has none, or is gone.
    pub(super) build_id: StringId,
    pub(super) is_program: bool,
}

impl Object {
    fn open(&self, strings: &Strings) -> Option<MappedFile> {
        let mut path = MappedVec::new_in(Mapped);
        extend(&mut path, strings[self.path].as_bytes())?;
        push(&mut path, 0)?;
        // A file that was replaced has "(deleted)" after its path, and so is not found.
        // SAFETY: the process runs the file's code, which nobody may change meanwhile.
        let open = |path| unsafe { MappedFile::open(path) };
        open(CStr::from_bytes_with_nul(&path).ok()?)
            .or_else(|| self.is_program.then(|| open(profiling::PROGRAM_FILE))?)
    }
}

struct Hex<'a>(&'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

/// The program first, as pprof expects.
pub(super) fn loaded(strings: &mut Strings) -> Option<MappedVec<Object>> {
    let mut objects = MappedVec::new_in(Mapped);
    profiling::for_each_code_mapping(&mut filled(0, LINE_BYTES)?, |addresses, file_offset, path| {
        let is_program = addresses.contains(&profiling::program_entry());
        let path = strings.add(profiling::path_from(path).display()).unwrap_or(EMPTY);
        let mut object = Object { addresses, file_offset, path, build_id: EMPTY, is_program };
        let build_id = object.open(strings).and_then(|file| strings.add(Hex(Elf::parse(file.bytes())?.build_id()?)));
        object.build_id = build_id.unwrap_or(EMPTY);
        push(&mut objects, object);
    });
    objects.sort_unstable_by_key(|object| (!object.is_program, object.addresses.start));
    Some(objects)
}

pub(super) fn find(objects: &[Object], address: usize) -> Option<usize> {
    objects.iter().position(|object| object.addresses.contains(&address))
}

impl Report {
    /// Gives a symbol to each call that the symbol tables cover, and returns the size of the files that are called. C++'s
    /// names stay mangled, for pprof to undo.
    pub(super) fn find_symbols(&mut self) -> usize {
        let Self { objects, calls, strings, .. } = self;
        let mut file_bytes = 0;
        for (index, object) in objects.iter().enumerate() {
            let is_called = calls.iter().any(|call| call.object == Some(index));
            let Some(file) = is_called.then(|| object.open(strings)).flatten() else { continue };
            file_bytes += file.bytes().len();
            let Some(elf) = Elf::parse(file.bytes()) else { continue };
            elf.functions(object.addresses.start, object.file_offset, |addresses, name| {
                let first = calls.partition_point(|call| call.address < addresses.start);
                let inside = calls[first..].iter_mut().take_while(|call| call.address < addresses.end);
                for call in inside.filter(|call| call.object == Some(index) && call.symbol == EMPTY) {
                    // The alternate form leaves out Rust's hashes.
                    let name = name().map(rustc_demangle::demangle);
                    call.symbol = name.and_then(|name| strings.add(format_args!("{name:#}"))).unwrap_or(EMPTY);
                }
            });
        }
        file_bytes
    }
}
