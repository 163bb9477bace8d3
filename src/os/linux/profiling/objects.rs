//! The program and the libraries in memory.

use core::ffi::{CStr, c_int, c_void};
use core::ops::Range;
use core::slice;
use std::sync::OnceLock;

use crate::os::linux::file::for_each_line;
use crate::os::linux::syscall::auxiliary_value;

/// The program's file, even if it has been replaced since.
pub(crate) const PROGRAM_FILE: &CStr = c"/proc/self/exe";

/// An address in the program's own code.
pub(crate) fn program_entry() -> usize {
    auxiliary_value(libc::AT_ENTRY)
}

/// Calls `visit` with the addresses, file offset and path of each executable mapping of a file. There are
/// none where `/proc` is not mounted.
pub(crate) fn for_each_code_mapping(buffer: &mut [u8], mut visit: impl FnMut(Range<usize>, usize, &[u8])) {
    fn parse(line: &[u8]) -> Option<(Range<usize>, usize, &[u8])> {
        let number = |digits| usize::from_str_radix(core::str::from_utf8(digits).ok()?, 16).ok();
        let mut fields = line.splitn(6, |&byte| byte == b' ');
        let mut ends = fields.next()?.split(|&byte| byte == b'-');
        fields.next().filter(|access| access.contains(&b'x'))?;
        let file_offset = number(fields.next()?)?;
        let path = Some(fields.nth(2)?.trim_ascii_start()).filter(|path| path.starts_with(b"/"))?;
        Some((number(ends.next()?)?..number(ends.next()?)?, file_offset, path))
    }
    let _ = for_each_line(c"/proc/self/maps", buffer, |line| {
        if let Some((addresses, file_offset, path)) = parse(line) {
            visit(addresses, file_offset, path);
        }
    });
}

/// A loaded object, or one of its segments.
#[derive(Clone, Default)]
pub(crate) struct Object {
    pub(crate) addresses: Range<usize>,
    /// Where its `.eh_frame_hdr` is, or zero.
    pub(crate) unwind_index: usize,
}

/// The start of glibc's `struct dl_find_object`, and room for the rest.
#[repr(C)]
#[derive(Default)]
struct Found {
    flags: u64,
    start: usize,
    end: usize,
    link_map: usize,
    unwind_index: usize,
    reserved: [u64; 7],
}

/// glibc has it from 2.35. Unlike `dl_iterate_phdr`, it takes no lock. One thread sets it, so nobody waits.
static DL_FIND_OBJECT: OnceLock<unsafe extern "C" fn(usize, *mut Found) -> c_int> = OnceLock::new();

/// Called from a constructor, since it takes the loader's locks.
///
/// Even a weak reference to `_dl_find_object` would keep the program from loading on a glibc that lacks it.
#[cfg(all(target_env = "gnu", not(target_feature = "crt-static")))]
pub(in crate::os::linux) fn prepare_to_find_objects() {
    // A `dlsym` that fails allocates.
    if crate::os::linux::glibc::is_before(35) {
        return crate::os::linux::loader::find_list_lock();
    }
    // SAFETY: the name is terminated, and is that of such a function.
    if let Some(find) = unsafe {
        core::mem::transmute::<*mut c_void, Option<_>>(libc::dlsym(libc::RTLD_DEFAULT, c"_dl_find_object".as_ptr()))
    } {
        let _ = DL_FIND_OBJECT.set(find);
    }
}

impl Object {
    /// The object that this code is in. It asks libc nothing: a static glibc calls `malloc` while the tables of
    /// `_dl_find_object` are half made, and all that is on the stack then lies in this object.
    pub(crate) fn own() -> Option<Self> {
        unsafe extern "C" {
            /// The linker's name for the object's first bytes.
            static __ehdr_start: libc::Elf64_Ehdr;
        }
        let header = &raw const __ehdr_start;
        // SAFETY: the header is loaded for as long as this code is, and so are the program headers after it.
        let segments: &[libc::Elf64_Phdr] = unsafe {
            let first = core::ptr::with_exposed_provenance(header.expose_provenance() + (*header).e_phoff as usize);
            slice::from_raw_parts(first, (*header).e_phnum.into())
        };
        let first = segments.iter().find(|segment| segment.p_type == libc::PT_LOAD)?;
        Self::among(segments, header.addr().wrapping_sub(first.p_vaddr as usize), Self::own as *const () as usize)
    }

    /// The segment that holds `address`, given how far an object was moved when it was loaded.
    fn among(segments: &[libc::Elf64_Phdr], bias: usize, address: usize) -> Option<Self> {
        let of_type = |kind| {
            segments.iter().filter(move |segment| segment.p_type == kind).map(|segment| {
                let start = bias.wrapping_add(segment.p_vaddr as usize);
                start..start + segment.p_memsz as usize
            })
        };
        let addresses = of_type(libc::PT_LOAD).find(|range| range.contains(&address))?;
        Some(Self { addresses, unwind_index: of_type(libc::PT_GNU_EH_FRAME).next().map_or(0, |range| range.start) })
    }

    /// The object whose code is at `address`. It calls libc, so no lock of avalloc's may be held.
    pub(crate) fn containing(address: usize) -> Option<Self> {
        let Some(find) = DL_FIND_OBJECT.get() else { return Self::search(address) };
        let mut found = Found::default();
        // SAFETY: `found` is as long as what the function fills.
        (unsafe { find(address, &mut found) } == 0)
            .then_some(Self { addresses: found.start..found.end, unwind_index: found.unwind_index })
    }

    fn search(address: usize) -> Option<Self> {
        unsafe extern "C" fn visit(info: *mut libc::dl_phdr_info, _: usize, object: *mut c_void) -> c_int {
            // SAFETY: the loader describes an object, and passes on the pointer that it got below.
            let (info, object) = unsafe { (&*info, &mut *object.cast::<Object>()) };
            // SAFETY: as above.
            let segments = unsafe { slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()) };
            let found = Object::among(segments, info.dlpi_addr as usize, object.addresses.start);
            found.map(|found| *object = found).is_some().into()
        }
        let mut object = Self { addresses: address..address, unwind_index: 0 };
        // SAFETY: `visit` gets the pointer that it expects.
        let found =
            crate::os::keeping_errno(|| unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut object).cast()) });
        (found != 0).then_some(object)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ways_find_the_same_objects() {
        for address in [program_entry(), libc::qsort as *const () as usize] {
            let [found, searched] = [Object::containing, Object::search].map(|find| find(address).unwrap());
            assert!(found.addresses.contains(&address) && searched.addresses.contains(&address));
            assert!(found.unwind_index == searched.unwind_index && found.unwind_index != 0);
        }
        assert_eq!(Object::own().unwrap().unwind_index, Object::search(program_entry()).unwrap().unwind_index);
        assert!(Object::containing(8).is_none() && Object::search(8).is_none());
    }
}
