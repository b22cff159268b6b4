//! LIBSVM text, NumPy archives and compression.

use std::io::Write;

use npyz::WriterBuilder;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use proxqn::{Dataset, Error, Synthetic};

pub fn file(bytes: impl AsRef<[u8]>) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    file
}

pub fn read(bytes: impl AsRef<[u8]>) -> proxqn::Result<Dataset<'static>> {
    Dataset::read(file(bytes))
}

pub fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// The data as the bytes of a file of this name.
fn written(data: &Dataset, name: &str) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    data.write(folder.path().join(name)).unwrap();
    std::fs::read(folder.path().join(name)).unwrap()
}

/// The labels and every stored entry, as LIBSVM text.
pub fn text(data: &Dataset) -> String {
    String::from_utf8(written(data, "data.svm")).unwrap()
}

const CLEAN: &str = "1 1:0.5 3:0.001\n-1\n-1 2:-2.0\n";

#[test]
fn every_spelling_of_a_file_reads_alike() {
    for spelling in [
        CLEAN.as_bytes(),
        b"+1 qid:4 3:1e-3 1:.5 # a comment\n\n# caf\xe9\n-1.0 \t \n-1\t2:-2",
        b"\xef\xbb\xbf1 1:0.5 3:0.001\r\n-1\r\n\r\n-1 2:-2\r\n",
        b"1 0:0.5 2:0.001\r-1\r-1 1:-2\r",
        "1\u{a0}1:0.5 3:0.001\n\u{2212}1\n-1 2:\u{2212}2\n".as_bytes(),
        &utf16(CLEAN),
        &utf16(&format!("\u{feff}{CLEAN}")),
    ] {
        assert_eq!(text(&read(spelling).unwrap()), CLEAN);
    }
}

#[test]
fn a_fault_is_named_with_its_line_and_its_text() {
    for (line, expected) in [
        ("1 2:nan", "\"2:nan\""),
        ("1 2:inf", "\"2:inf\""),
        ("1 2:1e999", "\"2:1e999\""),
        ("1 2:0,5", "\"2:0,5\""),
        ("1 3:", "\"3:\""),
        ("1 3: 4", "\"3:\""),
        ("1 :3", "\":3\""),
        ("1 -3:1", "\"-3:1\""),
        ("1 7", "colon"),
        ("nan 1:1", "\"nan\""),
        ("2:1 3:1", "must start with its label"),
        ("1,3 2:1", "multi-label"),
        ("1 5:1 2:1 5:2", "index 5 appears twice"),
        ("1 4000000000:1", "limit of 268435456"),
    ] {
        let error = read(format!("1 1:1\r\n\r\n{line}\r\n")).unwrap_err();
        assert!(
            matches!(error, Error::Read { line: Some(3), .. }) && error.to_string().contains(expected),
            "{line}: {error}"
        );
    }
    // Several megabytes in, the lines of all earlier chunks count.
    let error = read("1 1:1 2:0.25\r\n".repeat(400_000) + "oops").unwrap_err();
    assert!(matches!(error, Error::Read { line: Some(400_001), .. }), "{error}");
    assert!(read("# nothing\n").unwrap_err().to_string().contains("no rows"));
}

#[test]
fn a_cut_off_file_is_refused_and_a_joined_one_is_read_whole() {
    let data = Synthetic::new(300, 40, 0.2).generate().unwrap();
    for name in ["data.gz", "data.bz2", "data.xz", "data.zst", "data.npz"] {
        let bytes = written(&data, name);
        for kept in [bytes.len() / 2, bytes.len() - 3] {
            assert!(matches!(read(&bytes[..kept]), Err(Error::Read { .. })), "{name} cut at {kept}");
        }
    }
    for name in ["data.gz", "data.bz2", "data.xz", "data.zst"] {
        assert_eq!(text(&read(written(&data, name).repeat(2)).unwrap()), text(&data).repeat(2));
        let mut flipped = written(&data, name);
        flipped[1000] ^= 4;
        assert!(read(flipped).is_err(), "{name}");
    }
    for inner in ["data.npz", "data.xz"] {
        assert_eq!(text(&read(zstd::encode_all(&written(&data, inner)[..], 1).unwrap()).unwrap()), text(&data));
    }
}

#[test]
fn labels_may_be_words_if_all_are() {
    let data = read("yes 1:1\nno 1:-1\nyes\n").unwrap();
    assert_eq!(
        (data.class_names().unwrap(), data.labels()),
        (&["no".to_owned(), "yes".into()][..], &[1.0, 0.0, 1.0][..])
    );
    for (bytes, line) in
        [("python 1:1\n2 1:1\n3 1:1\n", 1), ("yes 1:1\nno 1:1\nnan 1:1\n", 3), ("a 1:1\nb 1:1\n1,3 1:1", 3)]
    {
        assert!(matches!(read(bytes), Err(Error::Read { line: Some(found), .. }) if found == line), "{bytes}");
    }
}

#[test]
fn another_format_is_named() {
    for (bytes, expected) in [
        (&b"PAR1\x15\x04"[..], "Parquet"),
        (b"\x93NUMPY\x01\x00", "np.savez"),
        (b"{\"label\": 1, \"x\": 2}\n", "JSON"),
        (b"% Iris\n@RELATION iris\n@ATTRIBUTE a REAL\n", "ARFF"),
        (&[&[0; 257][..], b"ustar\x0000\nx,y\n1,0\n"].concat(), "tar archive"),
        (&[&[0; 257][..], b"ustar  \0\nx,y\n1,0\n"].concat(), "tar archive"),
        (&[1, 2, 3, 4, 5].repeat(20), "neither text nor"),
    ] {
        let message = read(bytes).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

/// The samples of scikit-learn, Spark and XGBoost, in the folder `format` under `PROXQN_DATA`.
#[test]
#[ignore = "needs PROXQN_DATA"]
fn files_of_other_projects_are_read_or_refused_for_a_reason() {
    let folder = crate::real_data::folder();
    for (name, expected) in [
        ("realsim_head5_utf8_bom.txt", "5 rows, 20554 columns, 146 entries"),
        ("spark_sample_libsvm_data.txt", "100 rows, 692 columns, 13510 entries"),
        ("xgboost_agaricus.txt.test", "1611 rows, 126 columns, 35442 entries"),
        ("svmlight_classification.txt", "6 rows, 21 columns, 8 entries"),
        ("svmlight_invalid_order.txt", "1 rows, 15 columns, 3 entries"),
        ("svmlight_invalid.txt", "line 1: expected a label, found \"python\""),
        ("svmlight_multilabel.txt", "line 2: expected a label, found \"1,0\"; multi-label"),
    ] {
        let read = Dataset::read(folder.join("format").join(name));
        let outcome = read.map_or_else(|error| error.to_string(), |data| data.to_string());
        assert!(outcome.contains(expected), "{name}: {outcome}");
    }
}

/// One `.npy` member.
fn npy<T: npyz::Serialize>(dtype: &str, shape: &[u64], order: npyz::Order, values: &[T]) -> Vec<u8> {
    let (mut bytes, dtype) = (Vec::new(), npyz::DType::Plain(dtype.parse().unwrap()));
    let mut writer =
        npyz::WriteOptions::new().dtype(dtype).shape(shape).order(order).writer(&mut bytes).begin_nd().unwrap();
    values.iter().for_each(|value| writer.push(value).unwrap());
    writer.finish().unwrap();
    bytes
}

fn list<T: npyz::Serialize>(dtype: &str, values: &[T]) -> Vec<u8> {
    npy(dtype, &[values.len() as u64], npyz::Order::C, values)
}

/// The start of a member, whatever it may claim.
pub fn npy_header(dtype: &str, shape: &str) -> Vec<u8> {
    let header = format!("{{'descr': '{dtype}', 'fortran_order': False, 'shape': {shape}}}\n");
    [b"\x93NUMPY\x01\x00", &[header.len() as u8, 0][..], header.as_bytes()].concat()
}

fn npz(members: &[(&str, Vec<u8>)]) -> proxqn::Result<Dataset<'static>> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in members {
        archive.start_file(format!("{name}.npy"), zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    read(archive.finish().unwrap().into_inner())
}

#[test]
fn archives_of_every_layout_read_alike() {
    let y = || ("y", list("|b1", &[true, false]));
    let full = "1 1:1.0 2:0.0 3:2.0\n0 1:0.0 2:3.0 3:0.0\n";
    assert_eq!(
        text(&npz(&[y(), ("X", npy("<f4", &[2, 3], npyz::Order::C, &[1_f32, 0., 2., 0., 3., 0.]))]).unwrap()),
        full
    );
    assert_eq!(
        text(&npz(&[y(), ("X", npy(">i2", &[2, 3], npyz::Order::Fortran, &[1_i16, 0, 0, 3, 2, 0]))]).unwrap()),
        full
    );

    // 1, 2 and 3 in half precision.
    for (order, labels) in
        [(npyz::Order::C, [1_f32, 2., 3., 4., 5., 6.]), (npyz::Order::Fortran, [1., 4., 2., 5., 3., 6.])]
    {
        let members = [("y", npy("<f4", &[2, 3], order, &labels)), ("X", npy("<f4", &[2, 1], order, &[1_f32, 2.]))];
        assert_eq!(npz(&members).unwrap().all_labels(), [1., 2., 3., 4., 5., 6.]);
    }
    let mut halves = npy("<u2", &[2, 3], npyz::Order::C, &[0x3c00_u16, 0, 0x4000, 0, 0x4200, 0]);
    let kind = halves.iter().position(|&byte| byte == b'<').unwrap() + 1;
    halves[kind] = b'f';
    for dtype in ["<U3", ">U3"] {
        let data = npz(&[("y", list(dtype, &["sí".to_owned(), "no".into()])), ("X", halves.clone())]).unwrap();
        assert_eq!((text(&data).as_str(), data.class_names().unwrap()), (full, &["no".to_owned(), "sí".into()][..]));
    }

    let sparse = |format: &str, starts: &[i32], indices: &[i64], values: &[f64]| {
        let format = ("format", npy("<U3", &[], npyz::Order::C, &[format.to_owned()]));
        let shape = ("shape", list("<i8", &[2_i64, 3]));
        npz(&[
            y(),
            format,
            shape,
            ("indptr", list("<i4", starts)),
            ("indices", list("<i8", indices)),
            ("data", list("<f8", values)),
        ])
    };
    let stored = "1 1:1.0 3:2.0\n0 2:3.0\n";
    assert_eq!(text(&sparse("csc", &[0, 1, 2, 3], &[0, 1, 0], &[1.0, 3.0, 2.0]).unwrap()), stored);
    assert_eq!(text(&sparse("csr", &[0, 3, 4], &[2, 0, 2, 1], &[1.5, 1.0, 0.5, 3.0]).unwrap()), stored);

    for (archive, expected) in [
        (sparse("csr", &[0, 1, 2], &[0, 3], &[1.0, 1.0]), "do not make a matrix"),
        (sparse("csr", &[0, 3, 2], &[0, 1], &[1.0, 1.0]), "do not make a matrix"),
        (sparse("csr", &[0, 1, 2], &[0, -1], &[1.0, 1.0]), "`indices` holds -1"),
        (sparse("csr", &[0, 1, 2], &[0, 1], &[1.0, f64::NAN]), "`data` holds NaN"),
        (sparse("coo", &[], &[], &[]), "tocsr"),
        (npz(&[y()]), "np.savez"),
        (npz(&[y(), ("X", npy_header("<f8", "(2, 1000000000)"))]), "claims the shape"),
        (npz(&[y(), ("X", npy_header("<f8", "(99999999999, 99999999999)"))]), "claims a shape"),
        (npz(&[y(), ("X", b"\x93NUMPY\x02\x00\xff\xff\xff\xff".into())]), "header claims"),
        (npz(&[y(), ("X", npy_header("<f8", &"(".repeat(60)))]), "records"),
        (npz(&[y(), ("X", npy("<f8", &[3, 1], npyz::Order::C, &[1.0; 3]))]), "2 labels for 3 rows"),
    ] {
        let message = archive.unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

pub fn is_data_or_a_message(read: proxqn::Result<Dataset>) -> Result<(), TestCaseError> {
    match read {
        Ok(data) => prop_assert_eq!(data.labels().len(), data.matrix().rows()),
        Err(error) => prop_assert!(matches!(error, Error::Read { .. }), "{error}"),
    }
    Ok(())
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn what_is_written_reads_back(rows in 1..30_usize, columns in 1..30_usize, density in 0.01..1.3, name in "d(\\.(gz|bz2|xz|zst|npz))?") {
        let data = Synthetic::new(rows, columns, f64::min(density, 1.0)).generate().unwrap();
        prop_assert_eq!(text(&read(written(&data, &name)).unwrap()), text(&data));
    }

    #[test]
    fn a_damaged_file_never_panics(name in "d|d\\.npz", damage in prop::collection::vec(any::<(usize, u8)>(), 1..4)) {
        let mut bytes = written(&Synthetic::new(4, 9, 0.3).generate().unwrap(), &name);
        let length = bytes.len();
        damage.into_iter().for_each(|(place, byte)| bytes[place % length] = byte);
        is_data_or_a_message(read(bytes))?;
    }

    #[test]
    fn arbitrary_bytes_never_panic(bytes in prop::collection::vec(any::<u8>(), 0..200)) {
        is_data_or_a_message(read(bytes))?;
    }
}
