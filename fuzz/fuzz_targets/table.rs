//! Any bytes as a table, for training and for a model. The first byte picks the options and a header.

#![no_main]

use std::sync::LazyLock;

use proxqn::{Dataset, Missing, Model, ReadOptions};
use proxqn_fuzz::{check, file, fixture};

static MODEL: LazyLock<Model> = LazyLock::new(|| fixture("table"));

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [choices, bytes @ ..] = bytes else { return };
    let choice = |pair: u8| usize::from(choices >> (2 * pair) & 3);
    let mut options = ReadOptions::default();
    options.label = [None, Some("1"), Some("-1"), Some("y")][choice(0)].map(String::from);
    options.missing = [None, Some(Missing::Error), Some(Missing::Drop), Some(Missing::Fill)][choice(1)];
    match choice(2) {
        1 => options.ignore.push("2".into()),
        2 => options.categorical.push("1".into()),
        3 => options.header = Some(bytes.len() % 2 == 0),
        _ => {}
    }
    let header = ["", "a,y\n", "a b y\n", "size;city;member;label\n1,5;Bonn;true;no\n"][choice(3)];
    let file = file(&[header.as_bytes(), bytes].concat());
    check(Dataset::read_with(&file, &options), &MODEL);
    check(MODEL.read_data_with(&file, &options), &MODEL);
});
