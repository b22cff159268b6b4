//! Offsets, groups, several targets and Cox's model through the real binary, against answers in closed form.

use proxqn::Model;

use crate::command::Folder;

const CLAIMS: &str = "claims,years,young\n1,1,0\n1,3,0\n2,0.5,1\n1,1.5,1\n0,0,1\n";
/// In each ward two patients are at risk at each event, one treated and one not. The treated one is first twice in three.
const SPELLS: &str = "stop,start,died,ward,treated\n1,0,1,a,1\n1,0,0,a,0\n3,2,0,a,1\n3,2,1,a,0\n1,0,1,b,1\n2,0,0,b,0\n";

fn numbers(text: &str) -> Vec<f64> {
    text.split([',', '\n']).filter_map(|cell| cell.parse().ok()).collect()
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64]) {
    let is_near = found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-4);
    assert!(is_near, "{found:?} is not {expected:?}");
}

fn load(folder: &Folder) -> Model {
    Model::load(folder.0.path().join("m.json")).unwrap()
}

#[test]
fn an_exposure_gives_rates_and_is_asked_for_in_prediction() {
    let folder = Folder::new();
    folder.write("t.csv", CLAIMS);
    folder.run(
        "train t.csv --label claims --exposure-column years --loss poisson --l2 1e-9 --tol 1e-12 --model m.json",
        0,
    );
    assert_near(&numbers(&folder.run("predict m.json t.csv --output -", 0).0), &[0.5, 1.5, 0.75, 2.25, 0.0]);
    assert!(folder.read("m.json").contains("\"format_version\":2"));

    folder.write("new.csv", "young\n0\n1\n");
    let (_, told) = folder.run("predict m.json new.csv --output -", 2);
    assert!(told.contains("years"), "{told}");
    folder.write("offsets", format!("0\n{}\n", 2_f64.ln()));
    assert_near(&numbers(&folder.run("predict m.json new.csv --offsets offsets --output -", 0).0), &[0.5, 3.0]);
}

#[test]
fn each_family_predicts_the_means_of_a_saturated_model() {
    let folder = Folder::new();
    folder.write("t.csv", "y,x\n1,0\n3,0\n2,1\n10,1\n");
    for loss in ["gamma", "tweedie --power 1.2", "negative-binomial --theta 0.3"] {
        folder.run(&format!("train t.csv --label y --loss {loss} --l2 1e-10 --tol 1e-12 --model m.json"), 0);
        assert_near(&numbers(&folder.run("predict m.json t.csv --output -", 0).0), &[2.0, 2.0, 6.0, 6.0]);
        // A release that lacks the loss refuses it by its name.
        assert!(folder.read("m.json").contains("\"format_version\":1"));
    }
}

#[test]
fn a_group_shrinks_along_its_own_direction() {
    let folder = Folder::new();
    // The columns are orthonormal, and least squares gives y the coefficients 3 and 4, and z 4 and 0.
    folder.write("t.csv", "y,z,a,b\n7,4,1,1\n-1,4,1,-1\n1,-4,-1,1\n-7,-4,-1,-1\n");
    folder.write("groups", "both\nboth\n");
    let half = 2.5 / 2_f64.sqrt();
    for (words, expected) in [
        (format!("--label y --ignore z --groups groups --group-l1 {half}"), vec![1.5, 2.0]),
        ("--label y --ignore z --groups groups --group-l1 50%".into(), vec![1.5, 2.0]),
        (format!("--label y --ignore z --groups groups --group-l1 {} --l1 3", 0.5 / 2_f64.sqrt()), vec![0.0, 0.5]),
        (format!("--label y --label z --groups outputs --group-l1 {half}"), vec![1.5, 1.5, 2.0, 0.0]),
        ("--label z --label y --l1 1".into(), vec![3.0, 0.0, 2.0, 3.0]),
    ] {
        folder.run(&format!("train t.csv --loss squared --tol 1e-12 --model m.json {words}"), 0);
        assert_near(&crate::support::weights(&load(&folder)), &expected);
    }
    assert_near(&numbers(&folder.run("predict m.json t.csv --output -", 0).0)[..4], &[3.0, 5.0, 3.0, -1.0]);
}

#[test]
fn cox_counts_late_entry_and_strata_and_gives_survival_curves() {
    let folder = Folder::new();
    folder.write("t.csv", SPELLS);
    let columns = "--loss cox --label stop --start-column start --event-column died --strata-column ward";
    let report = folder.json(&format!("train t.csv {columns} --l2 1e-9 --tol 1e-12 --model m.json --json"), 0);
    assert_near(&[report["objective"].as_f64().unwrap()], &[(27.0_f64 / 4.0).ln() / 6.0]);
    assert_near(&crate::support::weights(&load(&folder)), &[2_f64.ln()]);

    folder.write("new.csv", "ward,treated\na,0\nb,1\n");
    let curves = numbers(&folder.run("predict m.json new.csv --times 0.5,1,3 --output -", 0).0);
    assert_near(&curves, &[0.0, 1.0, 2.0, 0.0, 2.0, 2.0].map(|thirds: f64| (-thirds / 3.0).exp()));
    assert_near(&[folder.json("predict m.json t.csv --json", 0)["concordance"].as_f64().unwrap()], &[2.0 / 3.0]);
}

#[test]
fn paths_folds_and_reports_serve_every_kind_of_model() {
    let folder = Folder::new();
    let row = |row: u32| {
        let (x, level) = (f64::from(row * 37 % 101) / 50.0, row * 7 % 4);
        let y = (x + f64::from(level == 1) + f64::from(row * row % 7) / 4.0).exp();
        format!(
            "{y:.1},{},{},{x},{}\n",
            1 + row % 3,
            u8::from(!row.is_multiple_of(5)),
            ["n", "e", "s", "w"][level as usize]
        )
    };
    folder.write("t.csv", format!("y,years,event,x,side\n{}", String::from_iter((0..200).map(row))));
    for words in [
        "--loss gamma --exposure-column years",
        "--loss tweedie --groups columns --vary group-l1",
        "--loss negative-binomial --offset-column years --vary l2",
        "--loss squared --label years --groups outputs --vary group-l1",
        "--loss cox --event-column event --strata-column years",
        "--loss cox --event-column event --ties breslow --score concordance --groups columns --vary group-l1",
    ] {
        let cv =
            folder.json(&format!("cv t.csv --label y {words} --points 8 --json --model m.json --report r.html"), 0);
        let points = cv["points"].as_array().unwrap();
        assert!(points.iter().all(|point| point["gap"].as_f64().unwrap() <= 1e-6), "{words}: {cv}");
        assert!(words.contains("l2") || points[0]["nonzeros"] == 0 && points[1]["nonzeros"] != 0, "{words}: {cv}");
        assert!(cv["cv_loss"].as_f64() < cv["cv_baseline_loss"].as_f64(), "{words}: {cv}");
        assert!(folder.read("r.html").contains("side=e"), "{words}");
        assert!(folder.json("predict m.json t.csv --json", 0)["loss"].as_f64() > Some(0.0), "{words}");
    }
}

#[test]
fn bad_labels_are_refused_with_their_row_and_cause() {
    let folder = Folder::new();
    folder.write("groups", "a\nb\nc\n");
    let cox = "--loss cox --start-column u --event-column v";
    for (rows, words, told) in [
        ("1,1,1\n0,2,1", "--loss gamma", ["row 1", "above 0"]),
        ("1,1,1\n-2,2,1", "--loss tweedie", ["row 1", "negative"]),
        ("1,1,1\n2,0,2", "--loss poisson --exposure-column u", ["row 1", "exposure of 0"]),
        ("1,1,1\n2,-1,2", "--loss poisson --exposure-column u", ["line 3", "negative"]),
        ("1,0,1\n2,3,1", cox, ["row 1", "not after its start"]),
        ("1,0,1\n2,0,2", cox, ["line 3", "an event is 1"]),
        ("1,0,0\n2,0,0", cox, ["no row has an event", "censored"]),
        ("1,0,0\n2,0,0", "--loss cox", ["--event-column", "event"]),
        ("1,1,1\n2,0,2", "--loss squared --ignore x --group-l1 1 --groups groups", ["3", "2 features"]),
        ("1,1,1\n2,0,2\n3,1,1", "--offset-column u", ["multinomial", "offset"]),
        ("1,1,1\n2,0,2", "--loss tweedie --power 2", ["power must be", "gamma"]),
        ("1,1,1\n2,0,2", "--loss squared --group-l1 1 --groups columns --upper 1", ["bound", "group"]),
    ] {
        let lines = rows.lines().zip(0..).map(|(line, x)| format!("{line},{x}\n"));
        folder.write("t.csv", format!("y,u,v,x\n{}", String::from_iter(lines)));
        let (_, message) = folder.run(&format!("train t.csv --label y {words}"), 2);
        assert!(told.iter().all(|part| message.contains(part)), "{words}: {message}");
    }
}

#[test]
fn a_far_value_in_an_early_event_and_a_column_of_the_strata_change_nothing() {
    let folder = Folder::new();
    let words =
        "--label stop --start-column start --event-column died --strata-column ward --l1 0 --l2 0 --model m.json";
    for far in ["1", "999", "1e7"] {
        let rows = SPELLS.lines().skip(1).map(|line| format!("{line},{}\n", u8::from(line.contains('a'))));
        let early = if far == "1" { String::new() } else { format!("0.5,0,1,a,{far},1\n") };
        folder.write("t.csv", format!("stop,start,died,ward,treated,in_a\n{early}{}", String::from_iter(rows)));
        folder.run(&format!("train t.csv {words} --tol 1e-9"), 0);
        assert_near(&crate::support::weights(&load(&folder)), &[2_f64.ln(), 0.0]);
        let loss = folder.json("predict m.json t.csv --json", 0)["loss"].as_f64().unwrap();
        assert_near(&[loss * if far == "1" { 6.0 } else { 7.0 }], &[(27.0_f64 / 4.0).ln()]);
    }
}

#[test]
fn rows_keep_their_numbers_and_their_lines_of_offsets_when_others_are_dropped() {
    let folder = Folder::new();
    folder.write("t.csv", "y,years,x\n1,1,\n1,1,0\n3,1,1\n2,0,1\n");
    let told = folder.run("train t.csv --loss poisson --exposure-column years --missing drop", 2).1;
    assert!(told.contains("row 3 (counted from 0)"), "{told}");
    folder.write("offsets", "50\n0\n0\n0\n");
    let words = "t.csv --offsets offsets --missing drop";
    folder.run(&format!("train {words} --loss tweedie --ignore years --l2 1e-9 --tol 1e-12 --model m.json"), 0);
    assert_near(&numbers(&folder.run(&format!("predict m.json {words} --output -"), 0).0), &[1.0, 2.5, 2.5]);
}

/// The files stay as they are for ever. The expected numbers are worked out from their coefficients.
#[test]
fn saved_models_with_exposures_targets_and_strata_predict_as_they_did() {
    let folder = Folder::new();
    for (name, rows, expected) in [
        ("2-offsets", "years,x,side\n2,3,e\n0.5,0,w\n", vec![2.32129, 0.19315]),
        ("2-targets", "x,z\n2,1\n", vec![1.54, 0.77]),
        ("1-cox", "ward,treated\nb,2\n", vec![1.27254]),
    ] {
        let path = format!("{}/tests/fixtures/version-{name}.json", env!("CARGO_MANIFEST_DIR"));
        folder.write("m.json", std::fs::read_to_string(path).unwrap());
        folder.write("t.csv", rows);
        assert_near(&numbers(&folder.run("predict m.json t.csv --output -", 0).0), &expected);
    }
    let curve = numbers(&folder.run("predict m.json t.csv --times 0.5,2 --output -", 0).0);
    assert_near(&curve[curve.len() - 2..], &[1.0, (-(1.27254_f64 - 1.06105).exp()).exp()]);
}
