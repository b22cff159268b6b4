//! The everyday job through the real binary: the tutorial, the report, and what other programs make
//! of our files.

use std::path::Path;
use std::process::Command;

use crate::command::{Folder, texts};

#[test]
fn the_tutorial_prints_what_it_says() {
    let (folder, root) = (Folder::new(), Path::new(env!("CARGO_MANIFEST_DIR")));
    for name in ["orchard.csv", "new_trees.csv"] {
        folder.write(name, std::fs::read(root.join("docs/tutorial").join(name)).unwrap());
    }
    let (tutorial, mut printed, mut checked) =
        (std::fs::read_to_string(root.join("docs/tutorial.md")).unwrap(), String::new(), 0);
    for block in tutorial.split("```").skip(1).step_by(2) {
        for line in block.lines().skip(1) {
            if let Some(words) = line.strip_prefix("proxqn ").filter(|_| block.starts_with("sh")) {
                let (out, err) = folder.run(words.split(" #").next().unwrap(), 0);
                printed = err + &out;
            } else if block.starts_with("text") {
                // An ellipsis stands for what differs from run to run.
                assert!(line.split('…').all(|piece| printed.contains(piece)), "{line} is not in\n{printed}");
                checked += 1;
            }
        }
    }
    assert!(checked > 10);
}

#[test]
fn path_and_cv_give_their_json_fields() {
    let folder = Folder::new();
    let (path, cv) =
        (folder.json("path data.svm --json", 0), folder.json("cv data.svm --json --points 10 --model cv.json", 0));
    assert!(path["solve_seconds"].is_number() && cv["solve_seconds"].is_number() && path["l1"].is_null());
    let [of_path, of_cv] = [&path, &cv].map(|json| json["points"].as_array().unwrap());
    assert!(of_path.len() == 100 && of_path.is_sorted_by(|a, b| a["l1"].as_f64() > b["l1"].as_f64()));
    assert!(of_path.iter().all(|point| point["gap"].as_f64() <= Some(1e-6)
        && point["objective"].is_number()
        && point["nonzeros"].is_u64()));
    let least = of_cv.iter().min_by(|a, b| a["cv_loss"].as_f64().partial_cmp(&b["cv_loss"].as_f64()).unwrap()).unwrap();
    let saved: serde_json::Value = serde_json::from_str(&folder.read("cv.json")).unwrap();
    assert!(
        cv["l1"] == least["l1"] && least["nonzeros"] == saved["coefficients"][0]["indices"].as_array().unwrap().len()
    );
    assert!(folder.json("cv data.svm --json --points 10 --rule 1se", 0)["l1"].as_f64() > cv["l1"].as_f64());
    assert!(folder.run("completions bash", 0).0.contains("--class-weight"));
}

#[test]
fn weights_come_from_a_column_or_a_file_as_people_save_it() {
    let folder = Folder::new();
    folder.write("long.csv", "x,y\n1,1\n1,1\n1,1\n1,0\n-1,1\n-1,0\n-1,0\n-1,0\n");
    folder.write("short.csv", "Count,x,y\n1.5,1,1\n0.5,1,0\n0.5,-1,1\n1.5,-1,0\n");
    let objective = |words: &str| {
        folder.json(&format!("train --json --tol 1e-12 --model model.json {words}"), 0)["objective"].as_f64().unwrap()
    };
    let expected = objective("long.csv");
    assert!((objective("short.csv --weight-column count") - expected).abs() < 1e-11);
    assert_eq!(folder.run("predict model.json long.csv --output -", 0).0, "1\n1\n1\n1\n0\n0\n0\n0\n");
    for text in ["3\n1\n1\n3", "\u{feff}weight\r\n1.5\r\n0.5\r\n0.5\r\n1.5\r\n\r\n", "1,5\n0,5\n0,5\n1,5\n"] {
        folder.write("weights", text);
        assert!((objective("short.csv --ignore count --weights weights") - expected).abs() < 1e-11, "{text}");
    }
    for (text, expected) in [
        ("3\n1\n1", "3 weights for 4 rows"),
        ("3\n-1\n1\n3", "not negative"),
        ("3\n1\nmany\n3", "weights"),
        ("3\n1\nNA\n3", "line 3: this line has \"NA\"; write a number"),
    ] {
        folder.write("weights", text);
        assert!(folder.run("train short.csv --weights weights", 2).1.contains(expected), "{text}");
    }
    folder.write("factors", "0\n");
    let unpenalised = objective("long.csv --l1 10 --penalty-factors factors");
    assert!(unpenalised < expected && objective("long.csv --l1 10 --unpenalised X") == unpenalised);
    assert!(folder.run("train long.csv --unpenalised z", 2).1.contains("matches no feature"));
}

/// A table whose names and labels look like markup and formulas.
fn hostile_table(folder: &Folder) {
    let labels = ["=1+1", "<b>bold</b>", "@SUM(A1)"];
    let rows: String =
        (0..60).map(|row| format!("{},{},{}\n", row % 3 + row % 2, row % 5 + row % 3, labels[row % 3])).collect();
    folder.write("hostile.csv", format!("<script>x()</script>,=cmd(),label\n{rows}"));
}

#[test]
fn no_name_or_label_becomes_a_formula() {
    let folder = Folder::new();
    hostile_table(&folder);
    folder.run("cv hostile.csv --points 5 --model model.json --output path.csv", 0);
    folder.run("predict model.json hostile.csv --output labels.csv", 0);
    let (path, labels) = (folder.read("path.csv"), folder.read("labels.csv"));
    assert!(path.contains("\"'=cmd()\"") && path.contains("\"'@SUM(A1)\"") && labels.contains("\"'=1+1\""));
    assert!((path + &labels).split([',', '\n']).all(|cell| !cell.trim_start_matches('"').starts_with(['=', '@'])));
    let (probabilities, _) = folder.run("predict model.json hostile.csv --probabilities", 0);
    let total = |line: &str| line.split(',').map(|cell| cell.parse::<f64>().unwrap()).sum::<f64>();
    assert!(probabilities.lines().all(|line| line.matches(',').count() == 2 && (total(line) - 1.0).abs() < 1e-12));
}

#[test]
fn a_report_shows_the_gap_and_loads_nothing() {
    let folder = Folder::new();
    hostile_table(&folder);
    folder.run("train hostile.csv --report train.html", 0);
    folder.run("cv hostile.csv --points 10 --report cv.html", 0);
    assert!(folder.read("train.html").contains("The gap") && !folder.read("cv.html").contains("src="));
}

#[cfg(unix)]
#[test]
#[ignore = "needs chromium"]
fn a_browser_shows_the_report_and_names_stay_text() {
    use std::os::unix::fs::MetadataExt;
    let folder = Folder::new();
    hostile_table(&folder);
    folder.run("cv hostile.csv --points 10 --report cv.html", 0);
    let mut browser = Command::new("chromium");
    browser.args([
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
    ]);
    browser.args([
        "--disable-component-update",
        "--disable-sync",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--dump-dom",
    ]);
    // Chromium will not start as root with its sandbox.
    browser.args((folder.0.path().metadata().unwrap().uid() == 0).then_some("--no-sandbox"));
    browser
        .arg(format!("--user-data-dir={}", folder.0.path().join("profile").display()))
        .arg(folder.0.path().join("cv.html"));
    let (page, _) = texts(browser.output().expect("chromium must be installed"), 0);
    for part in
        ["Cross-validation", "The coefficient path", "Convergence", "Time by phase", "&lt;script&gt;x()", "<polyline"]
    {
        assert!(page.contains(part), "{part}");
    }
    assert!(!page.contains("<script") && !page.contains("<b>"));
}

#[test]
#[ignore = "needs liblinear-predict"]
fn liblinear_predicts_as_we_do_from_an_export() {
    let folder = Folder::new();
    // Labels that are not ±1, an intercept that matters, and a column that the model has not seen.
    let relabel = |(row, line): (usize, &str)| {
        let (label, entries) = line.split_once(' ').unwrap();
        format!("{} {entries}\n", if label == "1" || row % 2 == 0 { 4 } else { 2 })
    };
    let data: String = folder.read("data.svm").lines().enumerate().map(relabel).collect();
    folder.write("train.svm", &data);
    folder.write("test.svm", data.replace('\n', " 41:-9\n"));
    for loss in ["logistic", "squared-hinge"] {
        folder.run(&format!("train train.svm --loss {loss} --model model.json"), 0);
        folder.run("export model.json --format liblinear --output model.txt", 0);
        let (ours, _) = folder.run("predict model.json test.svm --output -", 0);
        let mut theirs = Command::new("liblinear-predict");
        theirs.args(["test.svm", "model.txt", "theirs"]).current_dir(&folder.0);
        texts(theirs.output().expect("liblinear-predict must be installed"), 0);
        assert!(ours.contains('2') && ours == folder.read("theirs"), "{loss}");
    }
}

#[test]
fn only_a_model_of_two_classes_is_exported() {
    let folder = Folder::new();
    for loss in ["logistic", "squared-hinge"] {
        folder.run(&format!("train data.svm --loss {loss} --model model.json"), 0);
        folder.run("export model.json --format liblinear --output model.txt", 0);
    }
    folder.run("train data.svm --loss squared --model model.json", 0);
    assert!(
        folder.run("export model.json --format liblinear --output model.txt", 2).1.contains("this model has squared")
    );
}
