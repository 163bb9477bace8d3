#[global_allocator]
static ALLOCATOR: avalloc::Avalloc = avalloc::Avalloc;

fn main() -> std::process::ExitCode {
    #[cfg(feature = "counters")]
    workloads::count_with(|| {
        let counters = avalloc::__internal::counters();
        [
            ("shared_locks", counters.shared_locks),
            ("shared_hold_nanos", counters.shared_hold_nanos),
            ("arena_locks", counters.arena_locks),
            ("atomic_rmws", counters.atomic_rmws),
        ]
    });
    contenders::main()
}
