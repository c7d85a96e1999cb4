//! The `sigsieve` command.

fn main() -> std::process::ExitCode {
    sigsieve::cli::main()
}
