//! Choosing the penalty through the real binary.

use crate::command::Folder;

const T: [(i32, u8); 8] = [(1, 1), (1, 1), (1, 1), (1, 0), (-1, 1), (-1, 0), (-1, 0), (-1, 0)];

#[test]
fn a_column_of_large_identifiers_does_not_hide_the_others() {
    let folder = Folder::new();
    for least in [100_000_u64, 10_000_000, 1_000_000_000_000] {
        let row =
            |(row, (x, y)): (u64, &(i32, u8))| format!("{},{x},{y}\n", least + least / 100 * (row * row * 7919 % 887));
        folder.write("t.csv", format!("patient,x,y\n{}", String::from_iter((0..80).zip(T.iter().cycle()).map(row))));
        let (_, told) = folder.run("cv t.csv --model model.json", 0);
        let model = proxqn::Model::load(folder.0.path().join("model.json")).unwrap();
        assert!(model.dense_coefficients().unwrap()[(0, 1)] > 0.5, "{model:?}");
        assert!(told.contains("the feature patient sets λ_max") && told.contains("--standardize"), "{told}");
        assert!(!folder.run("cv t.csv --standardize", 0).1.contains("sets λ_max"));
    }
}

#[test]
fn each_point_has_both_penalties_and_the_score_that_chooses() {
    let folder = Folder::new();
    let penalties = |words: &str| {
        let json = folder.json(&format!("path data.svm --json {words}"), 0);
        Vec::from_iter(
            json["points"].as_array().unwrap().iter().map(|own| ["l1", "l2"].map(|name| own[name].as_f64().unwrap())),
        )
    };
    assert_eq!(penalties("--vary l2 --values 0.01,1"), [[0.0, 1.0], [0.0, 0.01]]);
    assert_eq!(penalties("--l1-ratio 0.25,0 --values 0.5"), [[0.125, 0.375], [0.0, 0.5]]);
    for (words, last) in [
        ("--vary l2 --l2 1e-3", [0.0, 1e-3]),
        ("--l1-ratio 0.2 --l2 4e-3", [1e-3, 4e-3]),
        ("--l1-ratio 0.2 --l1 1e-3", [1e-3, 4e-3]),
    ] {
        let found = penalties(&format!("--points 3 {words}"))[2];
        assert!((0..2).all(|side| (found[side] - last[side]).abs() < 1e-15), "{words}: {found:?}");
    }
    let cv = folder.json("cv data.svm --json --points 8 --l1-ratio 0.5,1 --score auc --report cv.html", 0);
    let scores = Vec::from_iter(cv["points"].as_array().unwrap().iter().map(|own| own["cv_score"].as_f64().unwrap()));
    assert!(
        scores.len() == 16
            && scores.iter().all(|&score| Some(score) <= cv["cv_score"].as_f64())
            && cv["cv_baseline_score"] == 0.5
    );
    let page = folder.read("cv.html");
    assert!(
        ["The held-out score", "The largest effects", "The penalty", "Convergence"]
            .map(|part| page.find(part).unwrap())
            .is_sorted()
    );
    for words in [
        "--vary l2 --l1-ratio 0.5",
        "--values 1 --l1 0.1",
        "--l1-ratio 1.5",
        "--values -1",
        "--loss squared --score auc",
    ] {
        folder.run(&format!("cv data.svm {words}"), 2);
    }
}

#[test]
fn a_group_is_held_out_as_a_whole() {
    // Each patient's own feature tells the label, so only folds that split patients can predict it.
    let folder = Folder::new();
    let rows = String::from_iter((0..120).map(|row| format!("p{0},v{0},{1}\n", row % 20, row % 20 % 2)));
    folder.write("visits.csv", format!("patient,ward,y\n{rows}"));
    let accuracy = |words: &str| {
        folder.json(&format!("cv visits.csv --json --points 5 --score accuracy {words}"), 0)["cv_score"].as_f64()
    };
    assert!(
        accuracy("--ignore patient") == Some(1.0) && accuracy("--group-column patient --model model.json") <= Some(0.5)
    );
    assert_eq!(proxqn::Model::load(folder.0.path().join("model.json")).unwrap().features(), 20);
    assert!(folder.run("cv visits.csv --group-column patient --folds 21", 2).1.contains("one for each group"));
}

#[test]
fn a_class_of_one_row_is_named_in_a_warning() {
    let folder = Folder::new();
    let rows = String::from_iter((0..40).map(|row| format!("{},{}\n", row % 2 + row % 5, ["ash", "elm"][row % 2])));
    folder.write("trees.csv", format!("x,label\n{rows}9,yew\n"));
    let (_, told) = folder.run("cv trees.csv --points 5 --model model.json", 0);
    assert!(told.lines().any(|line| line.starts_with("warning") && line.contains("lack the class \"yew\"")), "{told}");
}

#[test]
fn a_search_that_ends_before_any_fold_keeps_the_old_model() {
    let folder = Folder::new();
    folder.write("model.json", "old");
    assert!(folder.run("cv data.svm --time-limit 0 --model model.json", 3).1.contains("no model is saved"));
    assert_eq!(folder.read("model.json"), "old");
}

#[test]
fn hundreds_of_whole_labels_get_a_warning_before_the_work() {
    let folder = Folder::new();
    folder.write(
        "prices.csv",
        format!("x,y\n{}", String::from_iter((0..600).map(|row| format!("{},{}\n", row % 7, row % 300)))),
    );
    // The setting is refused only when the work begins.
    let (_, told) = folder.run("path prices.csv --points 1", 2);
    assert!(
        told.contains("warning: the labels were taken as 300 classes; for regression add --loss squared"),
        "{told}"
    );
    assert_eq!(folder.run("train prices.csv --time-limit 0", 3).1.matches("300 classes").count(), 1);
}
