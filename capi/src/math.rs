//! The two functions of libm that the profiler calls. `build.rs` sends the shared library's calls
//! here, because loading libm would cost each process more time than all the rest of avalloc's start.

core::arch::global_asm!(".hidden __wrap_log", ".hidden __wrap_expm1");

#[unsafe(no_mangle)]
extern "C" fn __wrap_log(x: f64) -> f64 {
    libm::log(x)
}

#[unsafe(no_mangle)]
extern "C" fn __wrap_expm1(x: f64) -> f64 {
    libm::expm1(x)
}
