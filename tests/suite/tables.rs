//! CSV and its kin.

use proptest::prelude::*;
use proxqn::{Dataset, Error, Missing, Model, ReadOptions, Settings};

use crate::reading::{file, is_data_or_a_message, read, seeded, text, utf16};

fn read_with(bytes: impl AsRef<[u8]>, set: impl FnOnce(&mut ReadOptions)) -> proxqn::Result<Dataset<'static>> {
    let mut options = ReadOptions::default();
    set(&mut options);
    Dataset::read_with(file(bytes), &options)
}

fn fit(data: proxqn::Result<Dataset>) -> Model {
    proxqn::fit(&data.unwrap(), &Settings::default()).unwrap().model
}

#[track_caller]
fn assert_refused(read: proxqn::Result<Dataset>, expected: &[&str]) {
    let message = read.map(|data| text(&data)).unwrap_err().to_string();
    assert!(expected.iter().all(|part| message.contains(part)), "{message}");
}

const CLEAN: &str = "size,city,label\n1234.5,Köln,yes\n-2,New York,no\n0.25,Köln,no\n";
const MATRIX: &str = "1 1:1234.5 2:1.0 3:0.0\n0 1:-2.0 2:0.0 3:1.0\n0 1:0.25 2:1.0 3:0.0\n";

#[test]
fn every_spelling_of_a_table_reads_alike() {
    let texts = [
        CLEAN,
        &format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")),
        &CLEAN.trim_end().replace('\n', "\r"),
        &CLEAN.replace(',', "\t"),
        &CLEAN.replace(',', " | "),
        &CLEAN.replace('\n', ",\n,,,\n \n"),
        &CLEAN.replacen('ö', "o\u{308}", 1),
        &format!("Sales, by city\n\n{CLEAN}"),
        &format!("Sales,,\nYear,2024,\nthe,whole,group\n{CLEAN}"),
        &format!("# Source: a, b, c\n```csv\n{CLEAN}# the end\n```\n"),
        "sep=;\nsize;city;LABEL\n1.234,5;Köln;yes\n−2;New York;no\n0,25;Köln;no\n",
        "size\tcity\tClass\n1\u{a0}234,5\tKöln\tyes\n(2)\tNew York\tno\n25%\tKöln\tno\n",
        "\"size\", \"city\", \"y\"\n\"$1,234.50\", \"Köln\", \"yes\"\n\"-2\", \"New York\", \"no\"\n\".25\", \"Köln\", \"no\"\n",
        "target,size,city\nyes,\"1234,5\",Köln\nno,-2,New York\nno,\"0,25\",Köln\n",
        // Two files that were joined.
        "size,city,label\n1234.5,Köln,yes\n\u{feff}size,city,label\n-2,New York,no\n0.25,Köln,no\n",
        // The index of pandas, once and twice saved; R's write.table; and NumPy's header.
        ",size,city,label\n0,1234.5,Köln,yes\n1,-2,New York,no\n2,0.25,Köln,no\n",
        ",Unnamed: 0,size,city,label\n0,0,1234.5,Köln,yes\n1,1,-2,New York,no\n2,2,0.25,Köln,no\n",
        "\"size\" \"city\" \"label\"\n\"1\" 1234.5 \"Köln\" \"yes\"\n\"2\" -2 \"New York\" \"no\"\n\"3\" 0.25 \"Köln\" \"no\"\n",
        "# size city label\n 1234.5  Köln yes\n  -2 \"New York\"\tno \n0.25 Köln no\n",
        "size,,city,label\n1234.5,,Köln,TRUE\n-2,,New York,false\n0.25,,Köln,False\n",
    ];
    let encoded = [utf16(CLEAN), utf16(&format!("\u{feff}{CLEAN}")), encoding_rs::WINDOWS_1252.encode(CLEAN).0.into()];
    for bytes in texts.iter().map(|text| text.as_bytes()).chain(encoded.iter().map(Vec::as_slice)) {
        let found = read(bytes).map(|data| text(&data)).map_err(|error| error.to_string());
        assert_eq!(found.as_deref(), Ok(MATRIX), "{}", String::from_utf8_lossy(bytes));
    }
}

#[test]
fn a_comma_and_a_space_after_a_whole_number_is_a_separator() {
    let [spaced, plain] = ["a, b, label\n1, 2, no\n3, 4, yes\n", "a,b,label\n1,2,no\n3,4,yes\n"].map(read);
    assert_eq!(fit(spaced), fit(plain));
}

#[test]
fn a_header_is_told_from_data() {
    let rows = "1.5,2,0\n3,4,1\n";
    for start in ["", "a,b,c\n", "0,1,2\n", "# a,b,c\n", "A title\n", "A title,,\na,b,c\n"] {
        for label in ["3", "-1"] {
            let data = read_with(format!("{start}{rows}"), |options| options.label = Some(label.into())).unwrap();
            assert_eq!(text(&data), "0 1:1.5 2:2.0\n1 1:3.0 2:4.0\n", "{start}");
        }
    }
    let by_number = |options: &mut ReadOptions| options.label = Some("3".into());
    assert_eq!(read_with("1,2,y\n3,4,n\n", by_number).unwrap().labels(), [1.0, 0.0]);
    assert_eq!(read_with("a,x,y\na,z,n\nb,x,y\n", by_number).unwrap().labels().len(), 3);
    assert_eq!(
        read_with("1,5 2,5 1\n3,5 4,5 0\n", by_number).map(|data| text(&data)).unwrap(),
        "1 1:1.5 2:2.5\n0 1:3.5 2:4.5\n"
    );
    assert_eq!(read("2019,2020,label\n1,2,0\n").unwrap().matrix().columns(), 2);
    assert_eq!(read("x,y,class\n1,2,a\n").unwrap().class_names().unwrap(), ["a"]);
    assert_refused(read_with("0,1,2\n3,4,1\n", by_number), &["--header or --no-header"]);
    assert_refused(read_with(format!("1,oops,0\n{rows}"), by_number), &["line 1", "\"oops\"", "--header"]);
}

#[test]
fn a_doubtful_table_is_refused_with_the_cause_and_the_flag() {
    for (table, expected) in [
        ("a,b\n1,0\n", &["--label", "\"a\", \"b\""][..]),
        ("1,0\n2,1\n", &["--label", "1 to 2"]),
        ("class,target\n1,0\n", &["\"class\"", "\"target\"", "--label"]),
        ("a,y\n1,0\nten,1\n3,1\n", &["line 3", "\"ten\"", "column \"a\"", "--categorical"]),
        ("a,y\n1,0\n2,0\n3,0\n-x,1\n-x,1\n-x,1\n-x,1\n", &["line 5", "\"-x\""]),
        ("a,y\n1,0\n1e999,1\n2,0\n", &["line 3", "finite"]),
        ("a,y\n1,0\n2,1\n3,maybe\n", &["line 4", "\"maybe\""]),
        ("a,y\n1,0\n,1\n", &["line 3", "column \"a\"", "--missing drop", "--missing fill"]),
        ("a,y\nu,0\nNA,1\nu,1\n", &["line 3", "\"NA\"", "--missing"]),
        ("day,y\n2024-01-01,0\n2024-01-01,1\n", &["\"day\"", "dates", "--ignore"]),
        ("name,y\nAda,0\nBo,1\nCy,1\n", &["\"name\"", "every row", "--ignore"]),
        ("a;y\n1.234;0\n5.678;1\n", &["line 2", "\"1.234\"", "--decimal"]),
        ("a\ty\n1,234\t0\n5\t1\n", &["line 2", "\"1,234\"", "--decimal"]),
        ("a;y\n1,5;0\n2,5;0\n3.5;1\n", &["line 4", "\"3.5\"", "--decimal"]),
        ("a,b,y\n1,2,0\n1,2,1\n1,2", &["line 4", "row has 2"]),
        ("a,b,y\n1,2,0\n1,2,1\n1,2,5,1\n", &["line 4", "row has 4"]),
        ("a,y\nu,0\nu,1\n\"u,0\nu,1\n", &["line 4", "quote"]),
        ("a,y\nu,0\nu,1\n\"u,0\n\"u,1\n", &["line 4", "quote"]),
        ("a,y\nkg,\n1,0\n2,1\n", &["line 2", "units"]),
        ("a,y\n", &["no rows"]),
    ] {
        assert_refused(read(table), expected);
    }
    assert_refused(read_with(CLEAN, |options| options.ignore.push("town".into())), &["\"town\"", "\"city\""]);
    assert_refused(read(["a,y\nüöä,0\nüöä,1\n".as_bytes(), b"\xfc,1\n"].concat()), &["line 4", "--encoding"]);
}

#[test]
fn each_flag_settles_its_doubt() {
    let table = "id;a;b;y\nA;1.234;7;0\nB;;8;1\nC;2.000;;1\nD;3.234;7;\n";
    let read = |missing| {
        read_with(table, |options| {
            (options.ignore, options.categorical) = (vec!["ID".into()], vec!["3".into()]);
            (options.decimal, options.missing) = (Some(','), Some(missing));
        })
    };
    assert_eq!(text(&read(Missing::Drop).unwrap()), "0 1:1234.0 2:1.0\n");
    assert_eq!(text(&read(Missing::Fill).unwrap()), "0 1:1234.0 3:1.0\n1 1:1617.0 4:1.0\n1 1:2000.0 2:1.0\n");
    assert!(read(Missing::Fill).unwrap().notes().any(|note| note.contains("dropped 1 of 4 rows")));

    let cyrillic = encoding_rs::WINDOWS_1251.encode("x,y\n1,да\n2,нет\n").0;
    let data = read_with(cyrillic, |options| options.encoding = Some("cp1251".into())).unwrap();
    assert_eq!(data.class_names().unwrap(), ["да", "нет"]);
}

#[test]
fn what_is_inferred_or_suspect_is_told() {
    for (table, expected) in [
        (&b"a,y\n\"1,234\",0\n"[..], "read \"1,234\" as 1234"),
        (b"a;y\n1,234;0\n", "read \"1,234\" as 1.234"),
        (b"a,y\nParis,0\nparis,1\nParis,1\n", "\"paris\" on line 3 is kept apart from \"Paris\""),
        (b"a,y\nK\xf6ln,0\n", "windows-1252"),
        (b"Title\n\nMore\na,b,y\n1,2,0\n", "skipped lines 1 to 3"),
        (b",a,y\n0,1,0\n", "index"),
    ] {
        let notes = read(table).unwrap().notes().collect::<Vec<_>>().join("\n");
        assert!(notes.contains(expected), "{notes}");
    }
}

#[test]
fn rows_far_past_the_sample_are_read_as_carefully() {
    let rows = "1,\"two\r\nlines\",,0\r\n".repeat(100_000);
    let read = |last: &[u8]| {
        read_with([b"a,b,c,y\r\n", rows.as_bytes(), last].concat(), |options| options.missing = Some(Missing::Fill))
    };
    // The first accent, the first number of a column, and a new level.
    let data = read(b"2,K\xf6ln,2.5,1").unwrap();
    assert!(text(&data).ends_with("0 1:1.0 2:0.0 3:1.0 4:2.5\n1 1:2.0 2:1.0 3:0.0 4:2.5\n"));
    assert_eq!(data.labels().len(), 100_001);
    assert!(matches!(read(b"oops,u,,1"), Err(Error::Read { line: Some(200_002), .. })));
    assert!(matches!(read(b"\"1,5\",u,,1"), Err(Error::Read { line: Some(200_002), .. })));
}

#[test]
fn new_data_is_matched_to_the_training_table() {
    let model = fit(read(CLEAN));
    let new = |table: &str| model.read_data(file(table));
    let margins = |table: &str| model.margins(new(table).unwrap().matrix());
    let expected = margins(CLEAN);
    for table in [
        "CITY;more;Size\nKöln;u;1234,5\nnew york;;-2\nKöln;w;0,25\n",
        "label,city,size\n?,Köln,1234.5\n,New York,-2\nperhaps,Köln,0.25\n",
        "1234.5,Köln\n-2,New York\n0.25,Köln\n",
        CLEAN.split_once('\n').unwrap().1,
    ] {
        assert_eq!(margins(table), expected, "{table}");
    }
    let unseen = new("size,city,more\n0,Oslo,1\n").unwrap();
    assert_eq!(model.margins(unseen.matrix()), [model.intercepts()[0]]);
    assert!(["\"Oslo\"", "\"more\""].iter().all(|word| unseen.notes().any(|note| note.contains(word))));
    assert!(model.score(&unseen).is_err() && proxqn::fit(&unseen, &Settings::default()).is_err());
    assert_refused(new("size,label\n1,yes\n"), &["needs column \"city\""]);
    assert_refused(new("1,Köln,2,yes\n"), &["2 columns", "--ignore"]);

    // One class alone keeps its meaning, and a table that was read apart from the model is not scored.
    assert_eq!(model.score(&new("size,city,label\n1234.5,Köln,YES\n").unwrap()).unwrap().accuracy, Some(1.0));
    assert!(model.score(&read("size,city,label\n1,Bonn,no\n1,Oslo,yes\n").unwrap()).is_err());
}

#[test]
fn a_table_without_names_is_never_shifted() {
    let flags = |label: Option<&str>, ignore: Option<&str>| {
        let mut options = ReadOptions::default();
        (options.label, options.ignore) = (label.map(String::from), ignore.into_iter().map(String::from).collect());
        options
    };
    let model = fit(Dataset::read_with(file("7,2,1\n8,-2,0\n"), &flags(Some("3"), Some("1"))));
    let expected = model.margins(&ndarray::array![[5.0]].try_into().unwrap());
    for (table, label, ignore) in [
        ("9,5,1", None, None),
        ("9,5,1", None, Some("1")),
        ("9,5,1", Some("3"), Some("1")),
        ("9,5", None, Some("1")),
        ("5,1", Some("2"), None),
    ] {
        let data = model.read_data_with(file(table), &flags(label, ignore)).unwrap();
        assert_eq!(model.margins(data.matrix()), expected, "{table}");
    }
    assert_refused(model.read_data(file("9,5")), &["--label or --ignore"]);

    // One column needs no separator, and is not LIBSVM text with labels alone.
    assert_eq!(model.margins(model.read_data(file("5\n")).unwrap().matrix()), expected);
    let named = fit(read("x,y\n2,1\n-2,0\n"));
    assert_eq!(named.margins(named.read_data(file("x\n5\n")).unwrap().matrix()), expected);
}

#[test]
fn no_and_yes_in_any_order_give_the_model_of_0_and_1() {
    let table = |[no, yes]: [&str; 2]| format!("x,y\n1,{yes}\n1,{yes}\n1,{no}\n-1,{no}\n");
    let numbers = fit(read(table(["0", "1"])));
    for classes in [["no", "yes"], ["False", "True"], ["false", "TRUE"]] {
        let model = fit(read(table(classes)));
        assert_eq!(model.class_names().unwrap(), classes);
        assert!(model.coefficients().eq(numbers.coefficients()) && model.intercepts()[0] == numbers.intercepts()[0]);
    }
    let three = read("x,y\n1,a\n2,b\n3,c\n").unwrap();
    let mut two_classes = Settings::default();
    two_classes.loss = Some(proxqn::Loss::Logistic);
    assert!(proxqn::fit(&three, &two_classes).unwrap_err().to_string().contains("\"a\", \"b\" and \"c\""));
    let model = fit(Ok(three.filter_rows(|row| row > 0)));
    assert_eq!(model.class_names().unwrap(), ["b", "c"]);
    assert_eq!(model.score(&three.filter_rows(|row| row == 2)).unwrap().accuracy, Some(1.0));
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn a_table_in_any_dialect_reads_back(
        rows in prop::collection::vec((prop::array::uniform2(prop::num::f64::NORMAL), 0..3_usize), 1..20),
        classes in prop::collection::btree_set("[b-k][b-k ,;\t\n\"#é]{0,6}[b-k]", 3),
        (separator, line_end) in ("[,;\t| ]", "\n|\r|\r\n"),
        (has_commas, quotes_all, is_wide) in any::<(bool, bool, bool)>(),
    ) {
        let classes = Vec::from_iter(classes);
        let cell = |cell: &str| match quotes_all || cell.contains([' ', '\t', '\n', '"']) || cell.contains(&separator) {
            true => format!("\"{}\"", cell.replace('"', "\"\"")),
            false => cell.to_owned(),
        };
        let number = |value: f64| format!("{value:.17e}").replace('.', if has_commas { "," } else { "." });
        let records = rows.iter().map(|&([a, b], class)| [number(a), classes[class].clone(), number(b)]);
        let records = std::iter::once(["a", "label", "b"].map(String::from)).chain(records);
        let table: String = records.map(|record| record.map(|text| cell(&text)).join(&separator) + &line_end).collect();

        let data = read(if is_wide { utf16(&format!("\u{feff}{table}")) } else { table.into() }).unwrap();
        prop_assert_eq!(data.labels().len(), rows.len());
        for ((line, &label), ([a, b], class)) in text(&data).lines().zip(data.labels()).zip(rows) {
            prop_assert_eq!(line, format!("{label} 1:{a:?} 2:{b:?}"));
            prop_assert_eq!(&data.class_names().unwrap()[label as usize], &classes[class]);
        }
    }

    #[test]
    fn text_like_a_table_never_panics(table in "(a,y\n)?([-,,,;\t \"\n\n\r#.:0011ayé]|NA|true|sep=){0,40}", label in "[12y]") {
        let read = read_with(table, |options| (options.label, options.missing) = (Some(label), Some(Missing::Fill)));
        is_data_or_a_message(read)?;
    }
}
