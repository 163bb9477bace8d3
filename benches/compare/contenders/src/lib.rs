//! What the binaries share: all but their `#[global_allocator]`.

pub mod probe;

#[cfg(not(feature = "workloads"))]
pub use probe::main;
#[cfg(feature = "workloads")]
pub use workloads::main;
