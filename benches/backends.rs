//! `proxqn bench`, with its plot in the target folder. More of its flags may follow `--`.

use std::ffi::OsString;
use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let words = ["proxqn", "bench", "--plot", concat!(env!("CARGO_TARGET_TMPDIR"), "/backends.svg")];
    let flags = std::env::args_os().skip(1).filter(|word| word != "--bench");
    proxqn::cli::run(words.map(OsString::from).into_iter().chain(flags)).into()
}
