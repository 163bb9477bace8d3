#[global_allocator]
static ALLOCATOR: avalloc::Avalloc = avalloc::Avalloc;

fn main() -> std::process::ExitCode {
    contenders::main()
}
