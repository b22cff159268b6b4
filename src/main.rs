//! The `proxqn` command.

fn main() -> std::process::ExitCode {
    proxqn::cli::run(std::env::args_os()).into()
}

#[global_allocator]
static ALLOCATOR: proxqn::binding::Allocator = proxqn::binding::Allocator;
