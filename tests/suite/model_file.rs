//! The model file.

use std::path::PathBuf;

use proptest::prelude::*;
use proxqn::{Model, Settings, Synthetic};

use crate::reading::{file, is_data_or_a_message, read, seeded, utf16};

/// These files stay as they are for ever: every release must open them.
fn fixture(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests", "fixtures", &format!("version-1-{name}.json")].iter().collect()
}

const NEW_TABLE: &[u8] = b"member;city;size\nTRUE;K\xf6ln;1.000\n;;\nNA;;NA\nfalse;Bonn;3\n";

#[test]
fn models_of_version_1_open_and_predict_as_they_did() {
    let model = Model::load(fixture("libsvm")).unwrap();
    let data = model.read_data(file("1 4:2\n-1 1:3\n")).unwrap();
    assert_eq!((model.margins(data.matrix()), model.predict(data.matrix())), (vec![1.0, -0.5], vec![1.0, -1.0]));

    let model = Model::load(fixture("table")).unwrap();
    assert_eq!(model.margins(model.read_data(file(NEW_TABLE)).unwrap().matrix()), [505.0, -6.75, 0.5]);
    assert_eq!(model.class_names().unwrap(), ["no", "yes"]);

    let model = Model::load(fixture("frame")).unwrap();
    let data = model.read_data(file("member,size\nTrue,2\nFalse,8\n")).unwrap();
    assert_eq!(model.margins(data.matrix()), [-1.0, 1.5, -0.5, -7.0, -0.5, 3.5]);
    assert_eq!(model.class_names().unwrap(), ["ash", "elm", "oak"]);

    // The residual of 4 is past this model's delta of 2.5.
    let model = Model::load(fixture("huber")).unwrap();
    let data = model.read_data(file("2.25 2:1\n")).unwrap();
    assert_eq!((model.predict(data.matrix()), model.score(&data).unwrap().loss), (vec![-1.75], 6.875));
}

#[test]
fn a_model_reads_back_exactly() {
    let table = read("x,c,label\n0.1,a,sí\n0.2,b,no\n0.4,a,no\n").unwrap();
    for data in [Synthetic::new(200, 30, 0.3).generate().unwrap(), table] {
        let (model, path) = (proxqn::fit(&data, &Settings::default()).unwrap().model, file(""));
        model.save(&path).unwrap();
        assert_eq!(Model::load(&path).unwrap(), model);
        // As Notepad and Windows PowerShell would save it.
        let marked = format!("\u{feff}{}", std::fs::read_to_string(&path).unwrap());
        assert_eq!(Model::load(file(&marked)).unwrap(), model);
        assert_eq!(Model::load(file(utf16(&marked))).unwrap(), model);
    }
}

#[test]
fn a_damaged_or_newer_model_is_refused() {
    let json = std::fs::read_to_string(fixture("table")).unwrap();
    for (from, to, expected) in [
        (&json[json.len() - 20..], "", "not a whole proxqn model"),
        ("\"n_features\":5", "\"n_features\":3", "below n_features"),
        ("\"values\":[", "\"values\":[1,", "a value for each index"),
        ("\"Bonn\",", "", "must give n_features"),
        ("\"yes\"", "1", "all numbers or all strings"),
        ("\"yes\"", "\"no\"", "must differ"),
        ("\"ignored\"", "\"label\"", "one label"),
        ("\"format_version\":1", "\"format_version\":3", "upgrade"),
        ("\"format_version\":1", "\"format_version\":3,\"coefficients\":\"packed\"", "upgrade"),
        ("logistic", "ordinal", "upgrade"),
        ("\"format_version\":1,", "", "missing field `format_version`"),
        ("\"n_features\":5", "\"n_features\":5,\"n_features\":5", "duplicate field `n_features`"),
        ("\"values\":[", "\"values\":[null,", "expected f64 at line 1 column"),
        ("]}]}", "]}]}{}", "trailing characters"),
    ] {
        let message = Model::load(file(json.replace(from, to))).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
    let extended = json.replace("\"loss\"", "\"comment\":\"new\",\"loss\"");
    assert_eq!(Model::load(file(extended)).unwrap(), Model::load(fixture("table")).unwrap());
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn a_changed_model_never_panics(place: usize, byte in b' '..=b'~') {
        let mut json = std::fs::read(fixture("table")).unwrap();
        let length = json.len();
        json[place % length] = byte;
        is_data_or_a_message(Model::load(file(json)).and_then(|model| model.read_data(file(NEW_TABLE))))?;
    }
}
