//! The `proxqn` command.

fn main() -> std::process::ExitCode {
    proxqn::cli::run(std::env::args_os()).into()
}

/// A fit is over so soon that faulting in its vectors page by page is a fifth of it. This allocator
/// takes huge pages and reuses them.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;
