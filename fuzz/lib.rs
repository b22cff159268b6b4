//! What the fuzz targets share.

use proxqn::{Dataset, Error, Model, Result};
use tempfile::NamedTempFile;

pub fn file(bytes: &[u8]) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    file
}

/// One of the committed models of version 1.
pub fn fixture(name: &str) -> Model {
    Model::load(format!("{}/../tests/fixtures/version-1-{name}.json", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// Reading gives a message, or rows that `model` can be applied to.
pub fn check(read: Result<Dataset>, model: &Model) {
    match read {
        Ok(data) => {
            assert_eq!(model.margins(data.matrix()).len(), data.labels().len());
            let classes = data.class_names().map_or(f64::INFINITY, |names| names.len() as f64);
            assert!(data.labels().iter().all(|&label| label.is_nan() || label < classes));
        }
        Err(error) => assert!(matches!(error, Error::Read { .. }), "{error}"),
    }
}
