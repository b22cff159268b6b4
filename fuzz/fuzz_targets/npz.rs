//! Archives with any members. They are zipped here, since a fuzzer cannot guess a checksum.

#![no_main]

use std::io::{Cursor, Write};
use std::sync::LazyLock;

use proxqn::{Dataset, Model};
use proxqn_fuzz::{check, file, fixture};

static MODEL: LazyLock<Model> = LazyLock::new(|| fixture("libsvm"));

const TYPES: [(&str, usize); 8] =
    [("|u1", 1), ("|i1", 1), ("|b1", 1), (">i2", 2), ("<f2", 2), ("<f8", 8), ("<U1", 4), ("|S3", 3)];

fn member(dtype: &str, by_columns: bool, shape: &str, body: &[u8]) -> Vec<u8> {
    let order = if by_columns { "True" } else { "False" };
    let header = format!("{{'descr': '{dtype}', 'fortran_order': {order}, 'shape': ({shape})}}\n");
    [b"\x93NUMPY\x01\x00", &[header.len() as u8, 0][..], header.as_bytes(), body].concat()
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [layout, bytes @ ..] = bytes else { return };
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |name: &str, bytes: &[u8]| {
        archive.start_file(format!("{name}.npy"), zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    };
    add("format", &member("|S3", false, "", if layout & 1 == 0 { b"csr" } else { b"csc" }));
    let names: &[&str] = if layout & 2 == 0 { &["y", "shape", "indptr", "indices", "data"] } else { &["y", "X"] };
    // Each piece is a member: a byte for its type, and then its elements or else its whole content.
    for (&name, piece) in names.iter().zip(bytes.split(|&byte| byte == b'/')) {
        let [kind, body @ ..] = piece else { return };
        let (dtype, size) = TYPES[usize::from(kind & 7)];
        let shape =
            if name == "X" { format!("{}, 2", body.len() / size / 2) } else { format!("{},", body.len() / size) };
        add(name, &if *kind < 240 { member(dtype, kind & 8 > 0, &shape, body) } else { [b"\x93NUMPY", body].concat() });
    }
    let file = file(&archive.finish().unwrap().into_inner());
    check(Dataset::read(&file), &MODEL);
    check(MODEL.read_data(&file), &MODEL);
});
