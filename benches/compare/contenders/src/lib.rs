//! What the binaries share: all but their `#[global_allocator]`.

#[cfg(not(feature = "workloads"))]
mod probe;

#[cfg(not(feature = "workloads"))]
pub use probe::main;
#[cfg(feature = "workloads")]
pub use workloads::main;
