//! The loaded objects, in the order in which the loader looks for a name.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::{ptr, slice};

/// Calls `visit` with each object until it gives an answer. It must not call the loader.
fn search<T>(mut visit: impl FnMut(&libc::dl_phdr_info) -> Option<T>) -> Option<T> {
    type Visit<'a> = &'a mut dyn FnMut(&libc::dl_phdr_info) -> bool;
    unsafe extern "C" fn pass_on(object: *mut libc::dl_phdr_info, _: usize, visit: *mut c_void) -> c_int {
        // SAFETY: the loader describes an object, and passes on the pointer that it got below.
        unsafe { (*visit.cast::<Visit>())(&*object) }.into()
    }
    let mut answer = None;
    let mut visit: Visit = &mut |object| {
        answer = visit(object);
        answer.is_some()
    };
    // SAFETY: `pass_on` gets the pointer that it expects.
    unsafe { libc::dl_iterate_phdr(Some(pass_on), (&raw mut visit).cast()) };
    answer
}

/// One at a time, since `dlopen` may deadlock inside `dl_iterate_phdr`.
pub fn path_at(index: usize) -> Option<*const c_char> {
    let mut indexes = 0..;
    search(|object| (indexes.next() == Some(index)).then_some(object.dlpi_name))
}

/// Whether a call by this name is known to reach the object that was loaded at `base`. The function's address does not
/// tell: in a program that is not position-independent, and that takes it, it is that of a stub.
pub fn is_first_to_define(base: usize, name: &CStr) -> bool {
    let decide = |object: &libc::dl_phdr_info| match object.dlpi_addr as usize == base {
        true => Some(true),
        // SAFETY: the loader describes an object.
        false => (unsafe { defines(object, name) } != Some(false)).then_some(false),
    };
    search(decide) == Some(true)
}

/// Looks the name up in the object's GNU hash table, if it has one.
///
/// # Safety
/// The object is loaded.
unsafe fn defines(object: &libc::dl_phdr_info, name: &CStr) -> Option<bool> {
    const DT_STRTAB: usize = 5;
    const DT_SYMTAB: usize = 6;
    const DT_GNU_HASH: usize = 0x6fff_fef5;
    const SHN_UNDEF: u16 = 0;
    let base = object.dlpi_addr as usize;
    let hash = name.to_bytes().iter().fold(5381_u32, |hash, &byte| hash.wrapping_mul(33).wrapping_add(byte.into()));
    // SAFETY: the caller's promise. These are the reads with which the loader finds a name.
    unsafe {
        let segments = slice::from_raw_parts(object.dlpi_phdr, object.dlpi_phnum.into());
        let dynamic = segments.iter().find(|segment| segment.p_type == libc::PT_DYNAMIC)?;
        let entries = ptr::with_exposed_provenance::<[usize; 2]>(base + dynamic.p_vaddr as usize);
        let table = |tag| {
            let mut entries = (0..).map(|index| entries.add(index).read()).take_while(|&[tag, _]| tag != 0);
            let [_, address] = entries.find(|&[found, _]| found == tag)?;
            // glibc relocates these entries where it can write to them.
            Some(ptr::with_exposed_provenance::<c_char>(if address < base { base + address } else { address }))
        };
        let (strings, symbols) = (table(DT_STRTAB)?, table(DT_SYMTAB)?.cast::<libc::Elf64_Sym>());
        let header = table(DT_GNU_HASH)?.cast::<u32>();
        let [bucket_count, first_hashed, filter_words] = [0, 1, 2].map(|index| header.add(index).read() as usize);
        let buckets = header.add(4 + 2 * filter_words);
        let mut index = buckets.add((hash as usize).checked_rem(bucket_count)?).read() as usize;
        while index >= first_hashed.max(1) {
            let symbol = symbols.add(index).read();
            if symbol.st_shndx != SHN_UNDEF && CStr::from_ptr(strings.add(symbol.st_name as usize)) == name {
                return Some(true);
            }
            let ends_chain = buckets.add(bucket_count + index - first_hashed).read() & 1 != 0;
            index = if ends_chain { 0 } else { index + 1 };
        }
        Some(false)
    }
}
