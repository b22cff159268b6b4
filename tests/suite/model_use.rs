//! A fitted model as a library's user holds it: as bytes, as dense coefficients, and as a function of a matrix.

use ndarray::{Array2, array};
use proxqn::{Error, Matrix, Model};
use serde_json::json;

/// A model of three classes that uses the first and the last of its columns.
fn three_classes(features: usize) -> Model {
    let last = features - 1;
    let file = json!({
        "format_version": 1, "loss": "multinomial", "classes": [2, 5, 7], "n_features": features, "index_base": null,
        "coefficients": [
            { "intercept": 1.0, "indices": [0], "values": [-1.0] },
            { "intercept": -0.5, "indices": [last], "values": [2.0] },
            { "intercept": -0.5, "indices": [0, last], "values": [0.5, -1.0] },
        ],
    });
    Model::from_bytes(file.to_string().as_bytes()).unwrap()
}

#[test]
fn the_bytes_of_a_model_are_its_file() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    for name in ["libsvm", "table", "frame", "huber"] {
        let path = folder.join(format!("version-1-{name}.json"));
        let (model, bytes) = (Model::load(&path).unwrap(), std::fs::read(&path).unwrap());
        assert_eq!(Model::from_bytes(&bytes).unwrap(), model);
        assert_eq!(model.to_bytes().trim_ascii_end(), bytes.trim_ascii_end());
    }
}

#[test]
fn bytes_that_are_no_model_are_an_error_with_the_cause() {
    let huber = |delta: &str| {
        format!(
            r#"{{"format_version":1,"loss":"huber",{delta}"n_features":1,
                "coefficients":[{{"intercept":0,"indices":[],"values":[]}}]}}"#
        )
    };
    assert!(Model::from_bytes(huber(r#""delta":2,"from_a_later_release":[{}],"#).as_bytes()).is_ok());
    for (text, cause) in [
        (String::new(), "not a whole proxqn model"),
        (r#"{"format_version":99}"#.into(), "upgrade it"),
        (huber(""), "delta must be above 0"),
        (huber(r#""delta":0,"#), "delta must be above 0"),
    ] {
        let found = Model::from_bytes(text.as_bytes());
        assert!(matches!(&found, Err(Error::Data(message)) if message.contains(cause)), "{found:?}");
    }
}

#[test]
fn dense_coefficients_have_a_row_for_each_output() {
    let expected = array![[-1.0, 0.0, 0.0], [0.0, 0.0, 2.0], [0.5, 0.0, -1.0]];
    assert_eq!(three_classes(3).dense_coefficients().unwrap(), expected);
}

#[test]
fn dense_coefficients_beyond_any_address_space_are_an_error() {
    // These would take 2⁴⁹ bytes.
    let (classes, output) = (1 << 14, json!({ "intercept": 0, "indices": [], "values": [] }));
    let file = json!({
        "format_version": 1, "loss": "multinomial", "classes": Vec::from_iter(0..classes), "n_features": u32::MAX,
        "coefficients": vec![output; classes],
    });
    let error = Model::from_bytes(file.to_string().as_bytes()).unwrap().dense_coefficients().unwrap_err();
    assert!(error.to_string().contains("do not fit in memory"), "{error}");
}

#[test]
fn only_the_strict_prediction_refuses_another_width() {
    let model = three_classes(3);
    for (width, class) in [(2, 2.0), (3, 5.0), (4, 5.0)] {
        let ones = Array2::<f64>::ones((1, width));
        let matrix = Matrix::try_from(ones.view()).unwrap();
        assert_eq!(model.predict(&matrix), [class]);
        match model.try_predict(&matrix) {
            Ok(found) => assert_eq!((width, found), (3, vec![class])),
            Err(error) => assert!(width != 3 && error.to_string().contains(&format!("a width of {width},")), "{error}"),
        }
    }
}

/// As the matrix widens, its margins come from all outputs together, from two, from one, and then by search.
#[test]
fn margins_are_the_same_however_wide_the_matrix() {
    for width in [2, 10, 20, 1000] {
        let (indices, values) = (vec![0, width as u32 - 1, 0], vec![2.0, 1.0, 8.0]);
        let rows = sprs::CsMatI::<f64, u32, usize>::new((2, width), vec![0, 2, 3], indices, values);
        let margins = three_classes(width).margins(&rows.view().try_into().unwrap());
        assert_eq!(margins, [-1.0, 1.5, -0.5, -7.0, -0.5, 3.5], "at a width of {width}");
    }
}

/// The matrix is thin enough for a search, long enough for several runs of rows, and wider than the model.
#[test]
fn a_search_finds_every_coefficient_however_many_are_zero() {
    let (rows, features, strides) = (20_000, 400_000, [1, 3, 1000]);
    let output = |stride| {
        let indices = Vec::from_iter((0..features).step_by(stride));
        json!({ "intercept": stride, "values": Vec::from_iter(indices.iter().map(|index| index + 1)), "indices": indices })
    };
    let file = json!({
        "format_version": 1, "loss": "multinomial", "classes": [0, 1, 2], "n_features": features,
        "coefficients": strides.map(output),
    });
    let model = Model::from_bytes(file.to_string().as_bytes()).unwrap();
    let columns = |row: usize| [row * 7 % 5000, 5000 + row * 7919 % features];
    let indices = (0..rows).flat_map(columns).map(|column| column as u32).collect();
    let (starts, values) = ((0..=rows).map(|row| 2 * row).collect(), vec![0.5; 2 * rows]);
    let matrix = sprs::CsMatI::<f64, u32, usize>::new((rows, features + 5000), starts, indices, values);
    let margin = |row, stride: usize| {
        let used = columns(row).into_iter().filter(|column| *column < features && column % stride == 0);
        stride as f64 + used.map(|column| 0.5 * (column + 1) as f64).sum::<f64>()
    };
    let expected = (0..rows).flat_map(|row| strides.map(|stride| margin(row, stride)));
    assert!(model.margins(&matrix.view().try_into().unwrap()).into_iter().eq(expected));
}
