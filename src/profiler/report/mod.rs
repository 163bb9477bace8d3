//! Turns sampled stacks into something to read.
//!
//! A report keeps its data in mappings, so one can be made inside `malloc`. Only `debug_info`, `flame` and
//! compression use the heap, and each only where the process has room for it.

mod caller;
mod debug_info;
mod flame;
mod objects;
mod pprof;
mod protobuf;
mod strings;

use std::ops::Range;

use super::estimate::Totals;
use super::labels::LabelId;
use super::sites::Stacks;
use crate::tables::mapped::{Mapped, MappedVec, extend, push};
use objects::Object;
use strings::{EMPTY, StringId, Strings};

pub(super) use debug_info::after_fork_in_child;

pub(crate) struct Report {
    stacks: Stacks,
    strings: Strings,
    objects: MappedVec<Object>,
    /// In the order of their addresses.
    calls: MappedVec<Call>,
    functions: MappedVec<Function>,
}

/// A call instruction.
#[derive(Clone)]
struct Call {
    /// Its last byte: the return address may already belong to the next line, or the next function.
    address: usize,
    /// An index into the report's objects.
    object: Option<usize>,
    /// The name that the symbol table has for its function, if any.
    symbol: StringId,
    /// Indexes into the report's functions, innermost first: all but the last were inlined. Empty if there
    /// are no symbols.
    functions: Range<usize>,
}

/// A function, and the line in it that makes one call.
#[derive(Clone, Copy)]
struct Function {
    name: StringId,
    /// Empty, with a line of zero, where there is no debug information.
    file: StringId,
    line: u32,
    /// Whether `file` is avalloc's. With line tables alone, a name has no path to tell by.
    is_ours: bool,
}

impl Report {
    /// With inlined functions and lines, if there are `spare_bytes` enough to read the debug information.
    pub(crate) fn new(stacks: Stacks, spare_bytes: usize) -> Option<Self> {
        let mut report = Self::unnamed(stacks)?;
        let file_bytes = report.find_symbols();
        if debug_info::can_be_read(file_bytes, spare_bytes) {
            report.name_from_debug_info()?;
        } else {
            report.name_from_symbols()?;
        }
        Some(report)
    }

    /// With the names in the symbol tables alone.
    pub(super) fn without_heap(stacks: Stacks) -> Option<Self> {
        Self::new(stacks, 0)
    }

    fn name_from_symbols(&mut self) -> Option<()> {
        for call in self.calls.iter_mut().filter(|call| call.symbol != EMPTY) {
            push(&mut self.functions, Function { name: call.symbol, file: EMPTY, line: 0, is_ours: false })?;
            call.functions = self.functions.len() - 1..self.functions.len();
        }
        Some(())
    }

    fn unnamed(stacks: Stacks) -> Option<Self> {
        let mut strings = Strings::new()?;
        let objects = objects::loaded(&mut strings)?;
        let mut addresses = MappedVec::new_in(Mapped);
        stacks.iter().try_for_each(|(frames, ..)| extend(&mut addresses, frames))?;
        addresses.sort_unstable();
        addresses.dedup();
        let mut calls = MappedVec::new_in(Mapped);
        for address in addresses.iter().map(|return_address| return_address - 1) {
            push(
                &mut calls,
                Call { address, object: objects::find(&objects, address), symbol: EMPTY, functions: 0..0 },
            )?;
        }
        Some(Self { stacks, strings, objects, calls, functions: MappedVec::new_in(Mapped) })
    }

    /// Each stack from the program's own call outwards, as the indexes of calls and the functions to show of each.
    fn samples(
        &self,
    ) -> impl Iterator<Item = (impl DoubleEndedIterator<Item = (usize, Range<usize>)>, LabelId, Totals)> {
        // The preload library may be stripped, and holds nothing but the allocator.
        let library = objects::find(&self.objects, Self::new as *const () as usize);
        let library = library.filter(|&index| cfg!(feature = "__preload") && !self.objects[index].is_program);
        self.stacks.iter().map(move |(frames, label, totals)| {
            let index = |&return_address: &usize| self.calls.partition_point(|call| call.address < return_address - 1);
            let is_in_library = |&call: &usize| library.is_some() && self.calls[call].object == library;
            let frames = &frames[frames.iter().map(index).take_while(is_in_library).count()..];
            let symbols = frames.iter().map(move |frame| {
                self.functions[self.calls[index(frame)].functions.clone()].iter().map(|function| self.symbol(function))
            });
            let (first, hidden) = caller::find(symbols);
            let calls = frames[first..].iter().map(index).enumerate().map(move |(depth, call)| {
                let Range { start, end } = self.calls[call].functions;
                (call, start + if depth == 0 { hidden } else { 0 }..end)
            });
            (calls, label, totals)
        })
    }

    fn symbol(&self, function: &Function) -> caller::Symbol<'_> {
        caller::Symbol {
            name: &self.strings[function.name],
            file: &self.strings[function.file],
            is_ours: function.is_ours,
        }
    }
}
