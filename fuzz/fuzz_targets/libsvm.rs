//! Any bytes as a file. Sound rows ahead of them keep the fuzzer in LIBSVM text.

#![no_main]

use std::sync::LazyLock;

use proxqn::{Dataset, Model};
use proxqn_fuzz::{check, file, fixture};

static MODEL: LazyLock<Model> = LazyLock::new(|| fixture("libsvm"));

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let start: &[u8] = [&b""[..], b"1 1:1\n-1 2:", b"yes 1:1\nno 2:"][bytes.len() % 3];
    let file = file(&[start, bytes].concat());
    check(Dataset::read(&file), &MODEL);
    check(MODEL.read_data(&file), &MODEL);
});
