//! Any bytes as a model file. One that opens must be safe to use.

#![no_main]

use proxqn::Model;
use proxqn_fuzz::{check, file};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(model) = Model::load(file(bytes)) else { return };
    for data in ["1 1:1 4:2\n", "size;city;member;label\n1,5;Bonn;true;no\n;;;yes\n", "1,2,3\n"] {
        check(model.read_data(file(data.as_bytes())), &model);
    }
});
