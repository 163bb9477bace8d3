rallocator::rallocator!();

fn main() -> std::process::ExitCode {
    contenders::main()
}
