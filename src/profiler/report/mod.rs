//! Turns sampled stacks into something to read. This is ordinary code, which allocates.

mod flame;
mod names;
mod objects;
mod pprof;

use std::collections::HashMap;
use std::time::SystemTime;

use super::sites::{Stacks, Totals};
use names::Function;
use objects::Object;

pub(crate) use names::after_fork_in_child;

pub(crate) struct Report {
    time: SystemTime,
    objects: Vec<Object>,
    locations: Vec<Location>,
    /// Indexes into `locations`, innermost first.
    stacks: Vec<(Vec<usize>, Totals)>,
}

/// A call instruction.
struct Location {
    address: usize,
    /// An index into the report's objects.
    object: Option<usize>,
    /// Innermost first: all but the last were inlined. Empty if there are no symbols.
    functions: Vec<Function>,
}

impl Report {
    pub(crate) fn new(stacks: &Stacks) -> Self {
        let objects = objects::loaded();
        let own_object = objects::find(&objects, Self::new as *const () as usize);
        let functions = names::resolve(stacks.iter().flat_map(|(frames, _)| frames).copied());
        let mut locations = Vec::new();
        let mut known = HashMap::new();
        let mut locate = |(address, hidden): (usize, usize)| {
            *known.entry((address, hidden)).or_insert_with(|| {
                let functions = functions[&address][hidden..].to_vec();
                // A return address may already belong to the next line, or the next function.
                locations.push(Location { address: address - 1, object: objects::find(&objects, address), functions });
                locations.len() - 1
            })
        };
        let stacks = stacks.iter().map(|(frames, totals)| {
            // The preload library may be stripped, and holds nothing but the allocator.
            let is_ours =
                |&&address: &&usize| cfg!(feature = "__preload") && objects::find(&objects, address) == own_object;
            let frames = &frames[frames.iter().take_while(is_ours).count()..];
            let (first, hidden) = names::caller(frames.iter().map(|address| &functions[address][..]));
            let hidden = std::iter::once(hidden).chain(std::iter::repeat(0));
            (frames[first..].iter().copied().zip(hidden).map(&mut locate).collect(), totals)
        });
        let stacks = stacks.collect();
        Self { time: SystemTime::now(), objects, locations, stacks }
    }
}
