//! Loops whose instructions callgrind counts. They lie in a library, as most of a program does, so
//! only LTO can inline the allocator into them.

use std::alloc::{Layout, alloc, dealloc};
use std::hint::black_box;
use std::process::ExitCode;
use std::ptr::NonNull;

const SIZE: usize = 48;
const ALIGN: usize = 8;

/// Allocates and frees a block `pairs` times, or, as the loop to subtract, does all else.
#[inline(never)]
fn run<const ALLOCATE: bool>(pairs: u64, size: impl Fn() -> usize) {
    for _ in 0..pairs {
        // SAFETY: the size is `SIZE`, which is neither zero nor large. The block is freed once,
        // with the layout that it was allocated with.
        unsafe {
            let layout = || Layout::from_size_align_unchecked(size(), ALIGN);
            // Each call works out its class afresh, as it must when a free is far from its alloc.
            let asked = layout();
            let block = if ALLOCATE { alloc(asked) } else { NonNull::dangling().as_ptr() };
            let (block, freed) = (black_box(block), layout());
            if ALLOCATE {
                dealloc(block, freed);
            }
        }
    }
}

/// Takes `variable|constant alloc|empty PAIRS`.
pub fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let arguments: Vec<_> = arguments.iter().map(String::as_str).collect();
    let pairs = arguments.get(2).and_then(|pairs| pairs.parse().ok());
    // Some live neighbours, so that the loop does not empty a slab each time round.
    let neighbours: Vec<_> = (0..1000).map(|_| Box::new([1u64; SIZE / ALIGN])).collect();
    black_box(&neighbours);
    match (&arguments[..], pairs) {
        (["variable", "alloc", _], Some(pairs)) => run::<true>(pairs, || black_box(SIZE)),
        (["variable", "empty", _], Some(pairs)) => run::<false>(pairs, || black_box(SIZE)),
        (["constant", "alloc", _], Some(pairs)) => run::<true>(pairs, || SIZE),
        (["constant", "empty", _], Some(pairs)) => run::<false>(pairs, || SIZE),
        _ => {
            eprintln!("expected variable|constant alloc|empty PAIRS");
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}
