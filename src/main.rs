//! The `sigsieve` command.

fn main() -> std::process::ExitCode {
    sigsieve::run_command_line()
}
