//! The command under caps on its memory and on the size of its files.

use std::io::Write;
use std::process::{Command, Output};

use crate::command::{Folder, texts};

const GIGABYTE: &str = "ulimit -v 1000000";

/// Runs the command after some lines of the shell. Each thread has a stack, so their number is fixed.
fn capped(folder: &Folder, caps: &str, words: &str) -> Output {
    let script = format!("{caps}; exec \"$0\" {words}");
    let mut shell = Command::new("sh");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_proxqn")]).current_dir(&folder.0).env("RAYON_NUM_THREADS", "2");
    shell.output().unwrap()
}

/// A small file that expands to `start` and then this many mebibytes of `unit`.
fn expanding(start: &str, unit: &str, mebibytes: usize) -> Vec<u8> {
    let frame = |text: &str| zstd::encode_all(text.as_bytes(), 1).unwrap();
    [frame(start), frame(&unit.repeat((1 << 20) / unit.len())).repeat(mebibytes)].concat()
}

/// A compressed archive of zeros, each a byte in the file and four in the matrix.
fn zeros(rows: usize, columns: usize) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, shape, length) in [("y", format!("{rows},"), 1), ("X", format!("{rows}, {columns}"), columns)] {
        archive
            .start_file(format!("{name}.npy"), zip::write::SimpleFileOptions::default().compression_level(Some(1)))
            .unwrap();
        archive.write_all(&crate::reading::npy_header("|u1", &format!("({shape})"))).unwrap();
        (0..rows).for_each(|row| archive.write_all(&vec![u8::from(name == "y" && row == 0); length]).unwrap());
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn past_a_limit_a_file_is_refused_with_that_limit() {
    let folder = Folder::new();
    for (bytes, expected) in [
        (("1 1:1\n".repeat(9) + "-1 4000000000:1\n").into_bytes(), "limit of 268435456"),
        (expanding("1 1:1\n", "1", 4000), "line 2: this line reaches the limit of 256 MiB"),
        (expanding("1 1:1\n", &format!("#{:1000}\n", ""), 4000), "no row within the limit of 256 MiB"),
        (expanding("label", ",1", 20), "limit of 4194304 cells"),
        (expanding("x,label\n1,0\n2,1\n3,\"", "more text\n", 4000), "line 4: a quote opens in this row"),
        (expanding("", "1 1:1 2:1 3:1 4:1\n", 4000), "past the limit of what is free"),
        (zeros(300, 1_000_000), "needs 1200 MB more memory"),
        (zeros(2, 20_000_000), "a fit of 2 rows and 20000000 columns"),
    ] {
        folder.write("large", bytes);
        let (_, message) = texts(capped(&folder, GIGABYTE, "train large --backend cpu"), 2);
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn hashed_features_need_little_memory() {
    let folder = Folder::new();
    folder.write("hashed.svm", "1 268435456:1\n-1 7:1 134217728:1\n");
    texts(capped(&folder, GIGABYTE, "train hashed.svm --backend cpu --model model.json"), 0);
    assert_eq!(texts(capped(&folder, GIGABYTE, "predict model.json hashed.svm --output -"), 0).0, "1\n-1\n");
}

#[test]
fn predict_reads_a_file_whose_matrix_would_not_fit() {
    let folder = Folder::new();
    folder.run("train data.svm --model model.json", 0);
    let row = "1 1:1 2:1 3:1 4:1 5:1 6:1 7:1 8:1 9:1\n";
    for (bytes, rows) in [(expanding("", row, 120), (1 << 20) / row.len() * 120), (zeros(100, 1_000_000), 100)] {
        folder.write("large", bytes);
        assert!(texts(capped(&folder, "ulimit -v 400000", "train large --backend cpu"), 2).1.contains("more memory"));
        texts(capped(&folder, "ulimit -v 400000", "predict model.json large --output out.txt"), 0);
        assert_eq!(folder.read("out.txt").lines().count(), rows);
    }
}

#[test]
fn a_full_disk_or_a_kill_in_mid_write_leaves_the_old_model() {
    let folder = Folder::new();
    folder.write("model.json", "old");
    // Past one block of a file, the process is killed by a signal. If it ignores that, the write fails.
    let train = "train data.svm --backend cpu --l2 0.1 --model model.json";
    assert!(texts(capped(&folder, "trap '' XFSZ; ulimit -f 1", train), 1).1.contains("cannot write model.json"));
    assert_eq!(std::fs::read_dir(&folder.0).unwrap().count(), 2);
    assert_eq!(capped(&folder, "ulimit -c 0; ulimit -f 1", train).status.code(), None);
    assert_eq!(folder.read("model.json"), "old");
}

#[test]
fn little_address_space_means_fewer_threads() {
    let folder = Folder::new();
    for (cap, threads) in [(100_000, 2), (200_000, 2), (500_000, 8), (2_000_000, 32)] {
        let words = format!("cv data.svm --points 5 --backend cpu --threads {threads} --model model.json");
        assert!(texts(capped(&folder, &format!("ulimit -v {cap}"), &words), 0).1.contains("leaves room for"));
        texts(capped(&folder, &format!("ulimit -v {cap}"), "predict model.json data.svm"), 0);
    }
}

#[test]
fn omp_num_threads_counts_unless_threads_are_given() {
    // With room for one thread, a note tells whether more were wanted.
    let (folder, caps) = (Folder::new(), "unset RAYON_NUM_THREADS; export OMP_NUM_THREADS=1; ulimit -v 200000");
    let wants_more = |words: &str| {
        texts(capped(&folder, caps, &format!("train data.svm {words}")), 0).1.contains("leaves room for 1")
    };
    assert!(!wants_more("") && wants_more("--threads 2"));
    assert_eq!(wants_more("--threads -1"), std::thread::available_parallelism().unwrap().get() > 1);
}
