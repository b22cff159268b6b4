//! What a reader finds wrong.

use std::path::Path;

use crate::Error;

pub const NO_ROWS: &str = "there are no rows of data";

/// What is wrong with a file, and on which line. [`Error::Read`] adds the file's name.
#[derive(Debug)]
pub struct Fault {
    pub line: Option<usize>,
    pub message: String,
}

impl Fault {
    pub fn at(line: usize, message: impl Into<String>) -> Self {
        Self { line: Some(line), message: message.into() }
    }

    /// The fault of a chunk that has this many lines ahead of it.
    pub fn after(self, lines: usize) -> Self {
        Self { line: self.line.map(|line| lines + line), ..self }
    }

    pub fn in_file(self, path: &Path) -> Error {
        let path = if path == Path::new("-") { Path::new("standard input") } else { path };
        Error::Read { path: path.to_owned(), line: self.line, message: self.message }
    }
}

impl<E: ToString> From<E> for Fault {
    fn from(cause: E) -> Self {
        Self { line: None, message: cause.to_string() }
    }
}
