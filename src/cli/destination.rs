//! The check that an output file passes before any work is done for it.

use std::io;
use std::path::Path;

use same_file::Handle;

use crate::{Error, Result};

/// Refuses, before the work starts, an output that cannot be written or is one of the `others`.
pub fn check_output(output: &Path, others: &[&Path]) -> Result<()> {
    let resolve = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
    // A file has other names through hard links, and as standard input. Opening a pipe would block.
    let handle = |path: &Path| path.is_file().then(|| Handle::from_path(path).ok()).flatten();
    let is_output = |other: &Path| {
        let opened = if other == Path::new("-") { Handle::stdin().ok() } else { handle(other) };
        resolve(other) == resolve(output) || (opened.is_some() && opened == handle(output))
    };
    if others.iter().any(|other| is_output(other)) {
        return Err(Error::Setting(format!(
            "writing {} would destroy another file of this command; choose a new name",
            output.display()
        )));
    }
    crate::output::check_writable(output).map_err(|error| {
        let reason = if error.kind() == io::ErrorKind::NotFound {
            "its folder does not exist".into()
        } else {
            error.to_string()
        };
        Error::Setting(format!("cannot write {}: {reason}", output.display()))
    })
}
