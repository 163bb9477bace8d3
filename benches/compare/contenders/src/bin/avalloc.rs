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
    #[cfg(all(feature = "budget", feature = "workloads"))]
    if std::env::var_os("UNDER_BUDGET").is_some() {
        use avalloc::budget::Budget;

        static BUDGET: std::sync::LazyLock<Budget> = std::sync::LazyLock::new(|| Budget::new("all", 256 << 20));
        workloads::begin_threads_with(|| avalloc::__internal::set_budget(BUDGET.clone()));
    }
    contenders::main()
}
