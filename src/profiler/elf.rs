//! What the profiler reads from a program's or a library's file. Nothing here allocates.

use std::ops::Range;

use object::NativeEndian;
use object::elf::{self, FileHeader64};
use object::read::elf::{FileHeader, ProgramHeader, SectionHeader, Sym};

const ENDIAN: NativeEndian = NativeEndian;

#[derive(Clone, Copy)]
pub(super) struct Elf<'a> {
    file: &'a [u8],
    header: &'a FileHeader64<NativeEndian>,
}

impl<'a> Elf<'a> {
    pub(super) fn parse(file: &'a [u8]) -> Option<Self> {
        Some(Self { file, header: FileHeader64::parse(file).ok()? })
    }

    /// The addresses of a section, in a program that is always loaded at the same place.
    pub(super) fn fixed_section(self, name: &[u8]) -> Option<Range<usize>> {
        let (_, section) = self.header.sections(ENDIAN, self.file).ok()?.section_by_name(ENDIAN, name)?;
        let start = section.sh_addr(ENDIAN) as usize;
        (self.header.e_type(ENDIAN) == elf::ET_EXEC && start != 0)
            .then(|| start..start + section.sh_size(ENDIAN) as usize)
    }

    pub(super) fn build_id(self) -> Option<&'a [u8]> {
        let segments = self.header.program_headers(ENDIAN, self.file).ok()?;
        let lists = segments.iter().filter_map(|segment| segment.notes(ENDIAN, self.file).ok()?);
        let mut notes = lists.flat_map(|mut list| std::iter::from_fn(move || list.next().ok()?));
        let note =
            notes.find(|note| note.name() == elf::ELF_NOTE_GNU && note.n_type(ENDIAN) == elf::NT_GNU_BUILD_ID)?;
        Some(note.desc())
    }

    /// How far the file's addresses were moved, given that its code is mapped at `start` from `file_offset` on.
    pub(super) fn bias(self, start: usize, file_offset: usize) -> Option<usize> {
        let code = self.header.program_headers(ENDIAN, self.file).ok()?.iter().find(|segment| {
            let end = segment.p_offset(ENDIAN).saturating_add(segment.p_filesz(ENDIAN));
            segment.p_type(ENDIAN) == elf::PT_LOAD
                && segment.p_flags(ENDIAN) & elf::PF_X != 0
                && end > file_offset as u64
        })?;
        let shift = code.p_offset(ENDIAN).wrapping_sub(code.p_vaddr(ENDIAN)) as usize;
        Some(start.wrapping_sub(file_offset).wrapping_add(shift))
    }

    /// Calls `visit` with the addresses of each function and a way to read its mangled name, given that the file's code
    /// is mapped at `start` from `file_offset` on.
    pub(super) fn functions(
        self,
        start: usize,
        file_offset: usize,
        mut visit: impl FnMut(Range<usize>, &dyn Fn() -> Option<&'a str>),
    ) -> Option<()> {
        let bias = self.bias(start, file_offset)?;
        let sections = self.header.sections(ENDIAN, self.file).ok()?;
        for kind in [elf::SHT_SYMTAB, elf::SHT_DYNSYM] {
            let table = sections.symbols(ENDIAN, self.file, kind).ok()?;
            for symbol in table.iter().filter(|symbol| symbol.st_type() == elf::STT_FUNC) {
                let first = bias.wrapping_add(symbol.st_value(ENDIAN) as usize);
                let name = || std::str::from_utf8(symbol.name(ENDIAN, table.strings()).ok()?).ok();
                visit(first..first.saturating_add(symbol.st_size(ENDIAN) as usize), &name);
            }
        }
        Some(())
    }
}
