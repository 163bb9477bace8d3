#[global_allocator]
static ALLOCATOR: avalloc::Avalloc = avalloc::Avalloc;

fn main() -> std::process::ExitCode {
    #[cfg(feature = "counters")]
    workloads::count_with(|| {
        let counters = avalloc::__internal::counters();
        [
            ("shared_locks", counters.shared_locks),
            ("shared_hold_nanos", counters.shared_hold_nanos),
            ("shared_rmws", counters.shared_rmws),
            ("mmap_writes", counters.mmap_writes),
            ("atomic_rmws", counters.atomic_rmws),
        ]
    });
    #[cfg(feature = "workloads")]
    workloads::trim_with(|| _ = avalloc::trim());
    contenders::main()
}
