//! Writing a file so that a full disk or a kill leaves the old one whole.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::{Error, Result};

/// Bytes that go to the system at a time. With fewer, its calls are much of the time that a large file takes.
const BUFFER_BYTES: usize = 1 << 16;

/// Writes into a new file beside `path`, and renames that over it once it is safely on disk.
pub fn write_atomically(path: &Path, write: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>) -> Result<()> {
    let fill = |file: &File| {
        let mut writer = BufWriter::with_capacity(BUFFER_BYTES, file);
        write(&mut writer)?;
        writer.flush()
    };
    let attempt = || {
        if is_stream(path) {
            return unless_closed(fill(&File::options().write(true).open(path)?));
        }
        let (draft, target) = draft_for(path)?;
        fill(draft.as_file())?;
        draft.as_file().sync_all()?;
        draft.persist(target).map(drop).map_err(|error| error.error)
    };
    attempt().map_err(|source| Error::Write { path: path.to_owned(), source })
}

/// A reader that has seen enough and left is no error.
pub fn unless_closed(written: io::Result<()>) -> io::Result<()> {
    written.or_else(|error| if error.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(error) })
}

/// Finds out, before any work is done, whether [`write_atomically`] could write there.
#[cfg(feature = "cli")]
pub fn check_writable(path: &Path) -> io::Result<()> {
    if is_stream(path) { Ok(()) } else { draft_for(path).map(drop) }
}

/// A pipe or a device, such as `/dev/stdout`, which must be written and not replaced.
fn is_stream(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// An empty file that can take the place of `path`, and where that is once links are followed.
fn draft_for(path: &Path) -> io::Result<(NamedTempFile, PathBuf)> {
    let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    if target.is_dir() || path.as_os_str().to_string_lossy().ends_with(std::path::is_separator) {
        return Err(io::Error::new(io::ErrorKind::IsADirectory, "it is a folder; name a file in it"));
    }
    // Unlike `tempfile`'s own, a file made this way gets the user's usual permissions.
    let create = |path: &Path| File::create_new(path);
    let draft = tempfile::Builder::new().prefix(".proxqn-").make_in(target.parent().unwrap_or(&target), create)?;
    if let Ok(old) = fs::metadata(&target) {
        // A rename would replace even a file that its owner has protected.
        if old.permissions().readonly() {
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, "it is read-only"));
        }
        draft.as_file().set_permissions(old.permissions())?;
    }
    Ok((draft, target))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_leaves_the_old_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("model.json");
        write_atomically(&path, |file| file.write_all(b"old")).unwrap();
        let failed = write_atomically(&path, |file| {
            file.write_all(&[b'x'; 100_000])?;
            Err(io::ErrorKind::StorageFull.into())
        });
        assert!(matches!(failed, Err(Error::Write { .. })));
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
