//! LIBSVM text, NumPy archives and the model file.

use std::io::Write;

use npyz::WriterBuilder;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use proxqn::{Dataset, Error, Model, Synthetic};

fn read(bytes: impl AsRef<[u8]>) -> proxqn::Result<Dataset<'static>> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Dataset::read(&file)
}

/// The data as the bytes of a file of this name.
fn written(data: &Dataset, name: &str) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    data.write(folder.path().join(name)).unwrap();
    std::fs::read(folder.path().join(name)).unwrap()
}

fn text(data: &Dataset) -> String {
    String::from_utf8(written(data, "data.svm")).unwrap()
}

const CLEAN: &str = "1 1:0.5 3:0.001\n-1\n-1 2:-2.0\n";

#[test]
fn every_spelling_of_a_file_reads_alike() {
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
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
    for name in ["data.gz", "data.bz2", "data.npz"] {
        let bytes = written(&data, name);
        for kept in [bytes.len() / 2, bytes.len() - 3] {
            assert!(matches!(read(&bytes[..kept]), Err(Error::Read { .. })), "{name} cut at {kept}");
        }
    }
    for name in ["data.gz", "data.bz2"] {
        assert_eq!(text(&read(written(&data, name).repeat(2)).unwrap()), text(&data).repeat(2));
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
        (npz(&[y(), ("X", npy("<f8", &[3, 1], npyz::Order::C, &[1.0; 3]))]), "2 labels for 3 rows"),
    ] {
        let message = archive.unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn a_model_reads_back_exactly_and_a_damaged_one_is_refused() {
    let model =
        proxqn::fit(&Synthetic::new(200, 30, 0.3).generate().unwrap(), &proxqn::Settings::default()).unwrap().model;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model.json");
    model.save(&path).unwrap();
    assert_eq!(Model::load(&path).unwrap(), model);

    let json = std::fs::read_to_string(&path).unwrap();
    // As Windows PowerShell would save it.
    let utf16: Vec<u8> = format!("\u{feff}{json}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    std::fs::write(&path, utf16).unwrap();
    assert_eq!(Model::load(&path).unwrap(), model);
    for (damaged, expected) in [
        (json[..json.len() / 2].to_owned(), "not a whole proxqn model"),
        (json.replace("\"n_features\":30", "\"n_features\":3"), "below n_features"),
        (json.replace("\"values\":[", "\"values\":[1,"), "a value for each index"),
        (json.replace("\"format_version\":1", "\"format_version\":2"), "upgrade"),
    ] {
        std::fs::write(&path, damaged).unwrap();
        assert!(Model::load(&path).unwrap_err().to_string().contains(expected), "{expected}");
    }
}

proptest! {
    #![proptest_config(Config { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn what_is_written_reads_back(rows in 1..30_usize, columns in 1..30_usize, density in 0.01..1.3, name in "d|d\\.gz|d\\.bz2|d\\.npz") {
        let data = Synthetic::new(rows, columns, f64::min(density, 1.0)).generate().unwrap();
        prop_assert_eq!(text(&read(written(&data, &name)).unwrap()), text(&data));
    }

    #[test]
    fn a_damaged_file_never_panics(name in "d|d\\.npz", damage in prop::collection::vec(any::<(usize, u8)>(), 1..4)) {
        let mut bytes = written(&Synthetic::new(4, 9, 0.3).generate().unwrap(), &name);
        let length = bytes.len();
        damage.into_iter().for_each(|(place, byte)| bytes[place % length] = byte);
        match read(bytes) {
            Ok(data) => prop_assert_eq!(data.labels().len(), data.matrix().rows()),
            Err(error) => prop_assert!(matches!(error, Error::Read { .. }), "{error}"),
        }
    }
}
