//! What the command tells its caller: results, messages and the exit status.

use std::fmt::Display;
use std::io::{self, Write};

use crate::{Error, Result};

/// The exit status, as `proxqn --help` explains it.
#[derive(Clone, Copy)]
pub enum Status {
    Done = 0,
    Failed = 1,
    BadInput = 2,
    StoppedShort = 3,
}

/// Writes a line to standard error, if anyone is listening.
pub fn tell(message: impl Display) {
    let _ = writeln!(io::stderr(), "{message}");
}

/// Writes results to standard output.
pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    let written = crate::output::unless_closed(write(&mut out).and_then(|()| out.flush()));
    written.map_err(|source| Error::Write { path: "standard output".into(), source })
}

pub fn print_json(value: &impl serde::Serialize) -> Result<()> {
    print(|out| {
        serde_json::to_writer(&mut *out, value)?;
        writeln!(out)
    })
}
