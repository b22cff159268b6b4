//! Writing data, in the format that the ending of the file's name asks for.

use std::path::Path;

use super::{libsvm, npz, source};
use crate::Result;
use crate::data::dataset::Dataset;

impl Dataset<'_> {
    /// Writes a NumPy archive if the name ends in `.npz`, and else LIBSVM text, compressed if the
    /// name ends in `.gz`, `.bz2`, `.xz` or `.zst`. The file appears whole or not at all.
    ///
    /// It holds [`Self::matrix`] and [`Self::labels`], and no names or weights.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        self.check_labelled()?;
        let (path, ending) = (path.as_ref(), path.as_ref().extension().and_then(|ending| ending.to_str()));
        crate::output::write_atomically(path, |file| match ending {
            Some("npz") => npz::write(self, file),
            ending => source::compress(ending, file, |text| libsvm::write(self, text)),
        })
    }
}
