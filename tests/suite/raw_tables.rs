//! Tables as they come, through the real binary: their problems, units, identifiers, and Parquet.

use std::sync::Arc;

use parquet::data_type::{BoolType, ByteArrayType, DoubleType, Int32Type, Int64Type};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;

use crate::command::Folder;

#[test]
fn one_error_lists_every_problem_with_a_command_that_settles_them() {
    let folder = Folder::new();
    for (id, label) in [("", "y"), ("C-", "outcome")] {
        let size = |row: usize| if row % 9 == 4 { String::new() } else { (row % 5).to_string() };
        let row =
            |row: usize| format!("{id}{},remark {row},{},{} mm,{}\n", 500 + 7 * row, size(row), 600 + row, row % 2);
        folder.write("raw.csv", format!("id,remark,size,rain,{label}\n{}", String::from_iter((0..30).map(row))));
        let (_, told) = folder.run("train raw.csv --missing error", 2);
        assert!(
            ["\"id\"", "\"remark\"", "line 6", "\"size\"", "\"rain\""].iter().all(|part| told.contains(part)),
            "{told}"
        );
        let command = told.lines().last().unwrap().trim().strip_prefix("proxqn ").unwrap();
        assert!(command.ends_with("--numeric rain --ignore id --ignore remark --missing fill"), "{command}");
        assert!(folder.run(command, 0).1.contains("30 rows, 2 columns"));
    }
}

#[test]
fn numbers_with_a_unit_are_levels_until_they_are_said_to_be_numeric() {
    let folder = Folder::new();
    let table = |unit: &str| {
        format!(
            "rain;y\n{}",
            String::from_iter((0..24).map(|row| format!("{},5{unit};{}\n", 670 + row % 6, row % 6 / 3)))
        )
    };
    folder.write("bare.csv", table(""));
    let (expected, _) = folder.run("train bare.csv --model model.json", 0);
    let (predictions, _) = folder.run("predict model.json bare.csv --probabilities", 0);
    for unit in [" mm", "kg", "\u{a0}°C", " m2"] {
        folder.write("rain.csv", table(unit));
        let (_, told) = folder.run("train rain.csv", 0);
        assert!(
            told.contains("6 levels")
                && told.lines().any(|line| line.starts_with("warning") && line.contains("--numeric"))
        );
        assert_eq!(
            folder.run("train rain.csv --numeric rain --model model.json", 0).0.lines().next(),
            expected.lines().next()
        );
        assert!(folder.read("model.json").contains(&format!("\"unit\":\"{}\"", unit.trim())));
        for new in ["rain.csv", "bare.csv"] {
            assert_eq!(folder.run(&format!("predict model.json {new} --probabilities"), 0).0, predictions);
        }
        folder.write("other.csv", table(" in"));
        assert!(folder.run("predict model.json other.csv", 2).1.contains("a number in"));
    }
}

#[test]
fn a_header_of_numbers_is_matched_by_name() {
    let folder = Folder::new();
    folder.write("spectra.csv", "400,450,500,label\n1,0,0,1\n0.5,1,0,1\n0,0,1,0\n0,1,2,0\n");
    folder.run("train spectra.csv --model model.json", 0);
    for new in ["400,450,500\n1,0,0\n0,0,1\n", "500,450,400\n0,0,1\n1,0,0\n", "1,0,0\n0,0,1\n"] {
        folder.write("new.csv", new);
        assert_eq!(folder.run("predict model.json new.csv --output -", 0).0, "1\n0\n", "{new}");
    }
    folder.write("new.csv", "400,450,550\n1,0,0\n");
    assert!(folder.run("predict model.json new.csv --output -", 2).1.contains("needs column \"500\""));
}

#[test]
fn a_row_of_data_is_not_taken_for_a_header_of_numbers() {
    let folder = Folder::new();
    folder.write("bare.csv", "3,0.5,-1\n2,1,1\n0,0,-1\n1,2,1\n");
    for label in ["3", "-1"] {
        assert!(folder.run(&format!("train bare.csv --label={label}"), 0).1.contains("read 4 rows"));
    }
    folder.write("mixed.csv", "1,age,label\n1,0,1\n0.5,1,1\n0,3,0\n0,4,0\n");
    folder.run("train mixed.csv --model mixed.json", 0);
    folder.write("new.csv", "1,0\n0,4\n");
    assert_eq!(folder.run("predict mixed.json new.csv --output -", 0).0, "1\n0\n");
    folder.write("short.csv", "0,1,label\n1,0,1\n0.5,0,1\n0,1,0\n0,2,0\n");
    folder.run("train short.csv --model short.json", 0);
    folder.write("new.csv", "1,0\n0,1\n");
    assert!(folder.run("predict short.json new.csv --output -", 2).1.contains("may number the columns or hold data"));
}

#[test]
fn a_list_of_numbers_is_read_as_written() {
    let folder = Folder::new();
    folder.write("t.csv", "x,w,y\n1,1,1\n1,2,0\n2,1.125,1\n-1,1,0\n-1,3,0\n-2,1,1\n");
    let objective = |words: &str| folder.json(&format!("train t.csv --json {words}"), 0)["objective"].clone();
    for list in ["1\n2\n1.125\n1\n3\n1\n", "1\n2\n1,125\n1\n3\n1\n"] {
        folder.write("weights", list);
        assert_eq!(objective("--ignore w --weights weights"), objective("--weight-column w"));
    }
}

#[test]
fn a_kept_column_stays_text_beside_its_prediction() {
    let folder = Folder::new();
    folder.write("t.csv", "x,y\n1,yes\n2,yes\n-1,no\n-2,no\n");
    folder.run("train t.csv --missing drop --model model.json", 0);
    folder.write("new.csv", "x,ID\n3,007\n,\"a,\"\"b\"\n-3,=1+1\n");
    let (_, told) = folder.run("predict model.json new.csv --keep ID --output out.csv", 0);
    assert_eq!(folder.read("out.csv"), "\"ID\",\"prediction\"\n\"007\",yes\n\"a,\"\"b\",NA\n\"'=1+1\",no\n");
    assert!(!told.contains("has not seen"), "{told}");
    assert!(
        folder
            .run("predict model.json new.csv --keep ID --probabilities", 0)
            .0
            .starts_with("\"ID\",\"p(yes)\"\n\"007\",0.9")
    );
    assert!(folder.run("predict model.json new.csv --keep x", 0).0.ends_with("\"-3\",no\n"));
    assert!(folder.run("predict model.json new.csv --keep name", 2).1.contains("matches no column"));
    assert!(folder.run("predict model.json data.svm --keep 1", 2).1.contains("is for tables"));
}

/// The same table as CSV, and as Parquet in three groups of rows.
fn twins(compression: parquet::basic::Compression) -> (String, Vec<u8>) {
    let schema = "message table { required int64 id; optional double size; required binary city (UTF8); required boolean pruned; \
                  required int32 price (DECIMAL(5, 2)); required int32 day (DATE); required int64 label; }";
    let (schema, mut bytes) = (parquet::schema::parser::parse_message_type(schema).unwrap(), Vec::new());
    let properties = WriterProperties::builder().set_compression(compression).build();
    let mut writer = SerializedFileWriter::new(&mut bytes, Arc::new(schema), Arc::new(properties)).unwrap();
    let mut text = String::from("id,size,city,pruned,price,day,label\n");
    for first in [0_i32, 20, 40] {
        let (rows, mut group) = (first..first + 20, writer.next_row_group().unwrap());
        let (id, size) =
            (|row| (1_i64 << 60) + i64::from(row), |row: i32| (row % 7 != 3).then(|| f64::from(row % 11) / 3.0));
        let (city, label) =
            (|row: i32| ["Köln", "Oslo", "Rome"][row as usize % 3], |row: i32| i64::from(row % 11 + row % 3 > 6));
        macro_rules! column {
            ($kind:ty, $cell:expr) => {{
                let (cells, mut column) =
                    (Vec::from_iter(rows.clone().map($cell)), group.next_column().unwrap().unwrap());
                let levels = Vec::from_iter(cells.iter().map(|cell| i16::from(Option::is_some(cell))));
                column
                    .typed::<$kind>()
                    .write_batch(&Vec::from_iter(cells.into_iter().flatten()), Some(&levels), None)
                    .unwrap();
                column.close().unwrap();
            }};
        }
        column!(Int64Type, |row| Some(id(row)));
        column!(DoubleType, size);
        column!(ByteArrayType, |row| Some(city(row).into()));
        column!(BoolType, |row| Some(row % 2 == 0));
        column!(Int32Type, |row| Some(25 * (row % 9)));
        column!(Int32Type, |row| Some(row % 9));
        column!(Int64Type, |row| Some(label(row)));
        group.close().unwrap();
        for row in rows {
            let (size, price) = (size(row).map(|size| size.to_string()).unwrap_or_default(), f64::from(row % 9) / 4.0);
            text += &format!(
                "{},{size},{},{},{price},1970-01-0{},{}\n",
                id(row),
                city(row),
                row % 2 == 0,
                1 + row % 9,
                label(row)
            );
        }
    }
    writer.close().unwrap();
    (text, bytes)
}

#[test]
fn parquet_reads_as_its_csv_does() {
    use parquet::basic::Compression::{GZIP, LZ4_RAW, SNAPPY, UNCOMPRESSED, ZSTD};
    let folder = Folder::new();
    for compression in [UNCOMPRESSED, SNAPPY, LZ4_RAW, GZIP(Default::default()), ZSTD(Default::default())] {
        let (text, bytes) = twins(compression);
        folder.write("text", text);
        folder.write("typed", bytes);
        let [text, typed] = ["text", "typed"].map(|name| {
            assert!(folder.run(&format!("train {name}"), 2).1.ends_with("--ignore day --missing fill\n"));
            folder.run(&format!("train {name} --ignore id,day --missing fill --model model.json"), 0);
            let model = proxqn::Model::load(folder.0.path().join("model.json")).unwrap();
            let kept = folder.run(&format!("predict model.json {name} --keep id --keep day --probabilities"), 0).0;
            (Vec::from_iter(model.coefficients()), model.feature_name(2), kept)
        });
        assert!(text == typed && typed.1 == "city=Oslo" && typed.2.contains("\"1152921504606846977\",\"1970-01-02\""));
    }
}

#[test]
fn damaged_parquet_is_refused_or_read_but_never_a_crash() {
    let ((_, bytes), folder) = (twins(parquet::basic::Compression::SNAPPY), Folder::new());
    folder.write("cut", &bytes[..bytes.len() / 2]);
    assert!(folder.run("train cut", 2).1.contains("Parquet file is cut off or damaged"));
    let mut options = proxqn::ReadOptions::default();
    (options.ignore, options.missing) = (vec!["day".into()], Some(proxqn::Missing::Fill));
    let is_refused = |&place: &usize| {
        let mut damaged = bytes.clone();
        damaged[place] ^= 0x5b;
        folder.write("damaged", damaged);
        proxqn::Dataset::read_with(folder.0.path().join("damaged"), &options).is_err()
    };
    assert!((0..bytes.len()).step_by(3).filter(is_refused).count() > bytes.len() / 30);
}
