//! Which call in a stack is the program's own.

/// The crates that allocate on a caller's behalf. A profile that blames them tells nothing.
const LIBRARY_CRATES: [&str; 4] = ["alloc::", "core::", "std::", "hashbrown::"];
const C_ENTRY_POINTS: [&str; 9] =
    ["malloc", "calloc", "realloc", "reallocarray", "aligned_alloc", "posix_memalign", "memalign", "valloc", "pvalloc"];
const RUST_ENTRY_POINTS: [&str; 4] = ["__rust_alloc", "__rust_realloc", "__rg_alloc", "__rg_realloc"];

/// The same for pprof, which leaves these frames out once it has named a stripped program's.
pub(super) const HIDDEN_BY_PPROF: &str = "avalloc::(engine|sampling|profiler)::.*|(__rustc::)?__rust_(alloc|alloc_zeroed|realloc)|alloc::(alloc|raw_vec)::.*";

#[derive(Clone, Copy)]
pub(super) struct Symbol<'a> {
    pub(super) name: &'a str,
    pub(super) file: &'a str,
    pub(super) is_ours: bool,
}

impl Symbol<'_> {
    fn path(&self) -> &str {
        self.name.trim_start_matches(['<', '&'])
    }

    fn is_entry_point(self) -> bool {
        RUST_ENTRY_POINTS.iter().any(|name| self.name.contains(name))
            || (C_ENTRY_POINTS.contains(&self.name) && !self.file.ends_with(".rs"))
    }

    fn is_allocator(self) -> bool {
        self.is_ours || self.path().starts_with("avalloc::")
    }

    fn is_library(self) -> bool {
        // `<T as alloc::string::ToString>` is the library's; `<app::Key as core::clone::Clone>` is not.
        let owner = match self.path().split_once(" as ") {
            Some((implementor, name)) if !implementor.contains("::") => name,
            _ => self.path(),
        };
        LIBRARY_CRATES.iter().any(|name| owner.starts_with(name))
            || ["operator new", "_Znw", "_Zna"].iter().any(|name| owner.starts_with(name))
            || is_library_file(self.file)
    }
}

pub(super) fn is_library_file(file: &str) -> bool {
    ["/library/alloc/src/", "/library/core/src/", "/library/std/src/", "/hashbrown-"].iter().any(|it| file.contains(it))
}

/// Finds the program's own call: the frame, and how many of its inlined functions to hide.
pub(super) fn find<'a>(
    frames: impl Iterator<Item = impl Iterator<Item = Symbol<'a>> + Clone> + Clone,
) -> (usize, usize) {
    let calls = frames.enumerate().flat_map(|(frame, symbols)| {
        let unnamed = symbols.clone().next().is_none().then_some(None);
        symbols.map(Some).chain(unnamed).enumerate().map(move |(at, symbol)| ((frame, at), symbol))
    });
    // Nothing inside an entry point is the program's. Further out, avalloc may be a scope that calls the program.
    let entry = calls.clone().enumerate().filter(|(_, (_, symbol))| symbol.is_some_and(Symbol::is_entry_point)).last();
    let outside = calls.skip(entry.map_or(0, |(index, _)| index + 1));
    let mut outside = outside.filter(|(_, symbol)| !symbol.is_some_and(Symbol::is_allocator));
    let own = outside.clone().find(|(_, symbol)| !symbol.is_some_and(Symbol::is_library));
    // Where only the C library's start of a thread is left, the standard library itself allocated.
    let own = own.filter(|(_, symbol)| symbol.is_none_or(|symbol| symbol.name != "start_thread"));
    own.or_else(|| outside.next()).map_or((0, 0), |(place, _)| place)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn caller_in(frames: &[&[&str]]) -> (usize, usize) {
        find(frames.iter().map(|names| names.iter().map(|name| Symbol { name, file: "", is_ours: false })))
    }

    #[test]
    fn the_allocator_and_the_standard_library_are_not_blamed() {
        let inside: &[&str] = &["avalloc::profiler::unwind::walk", "avalloc::profiler::record"];
        let inlined: &[&str] = &["<T as alloc::string::ToString>::to_string", "app::leak", "app::main"];
        assert_eq!(caller_in(&[inside, &["__rustc::__rust_alloc"], &["alloc::raw_vec::finish_grow"], inlined]), (3, 1));
        assert_eq!(caller_in(&[inside, &["<app::Key as core::clone::Clone>::clone"], inlined]), (1, 0));
        assert_eq!(caller_in(&[inside, &["malloc"], &["operator new(unsigned long)"], &[], inlined]), (3, 0));
        assert_eq!(caller_in(&[inside, &["std::thread::current"], &["start_thread"]]), (1, 0));
        assert_eq!(caller_in(&[inside, &["app::leak"], &["avalloc::measure::measure"], &["app::main"]]), (1, 0));
        assert_eq!(caller_in(&[]), (0, 0));
    }
}
