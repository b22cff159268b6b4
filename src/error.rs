//! Everything that can go wrong, in words that name the cause and the fix.

use std::path::{Path, PathBuf};

use crate::Remedy;

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is out of range, or does not go with another.
    #[error("{0}")]
    Setting(String),
    /// The data cannot be fitted or scored as it is.
    #[error("{0}")]
    Data(String),
    /// A file cannot be opened, or does not hold what it should.
    #[error("{}{}: {message}", path.display(), line.map(|line| format!(", line {line}")).unwrap_or_default())]
    Read {
        /// The file.
        path: PathBuf,
        /// The line at fault, counted from 1, in a text file.
        line: Option<usize>,
        /// What is wrong there.
        message: String,
    },
    /// A file cannot be written. Whatever it held before is still there.
    #[error("cannot write {}: {source}", path.display())]
    Write {
        /// The file.
        path: PathBuf,
        /// The operating system's reason.
        source: std::io::Error,
    },
    /// The GPU or the threads cannot be had, or failed.
    #[error("{0}")]
    Device(String),
}

impl Error {
    /// The change of a setting or an option that the message advises, if it advises one.
    pub fn remedy(&self) -> Option<Remedy> {
        match self {
            Self::Setting(message) | Self::Data(message) | Self::Read { message, .. } | Self::Device(message) => {
                Remedy::of_message(message)
            }
            Self::Write { .. } => None,
        }
    }

    /// A fault in a file as a whole.
    pub(crate) fn read(path: &Path, message: impl ToString) -> Self {
        Self::Read { path: path.to_owned(), line: None, message: message.to_string() }
    }
}
