//! The real binary, run in an empty folder.

use std::process::{Command, Output, Stdio};

use serde_json::Value;

use crate::support::on_each_backend;

pub struct Folder(pub tempfile::TempDir);

impl Folder {
    /// A folder with `data.svm` in it.
    pub fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.run("synth --rows 3000 --cols 40 --density 0.5 --output data.svm", 0);
        folder
    }

    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_proxqn"));
        command.args(words.split_whitespace()).current_dir(&self.0).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// Standard output and standard error.
    #[track_caller]
    pub fn run(&self, words: &str, status: i32) -> (String, String) {
        texts(self.command(words).output().unwrap(), status)
    }

    #[track_caller]
    pub fn json(&self, words: &str, status: i32) -> Value {
        serde_json::from_str(&self.run(words, status).0).unwrap()
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        std::fs::write(self.0.path().join(name), text).unwrap();
    }
}

#[track_caller]
pub fn texts(output: Output, status: i32) -> (String, String) {
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.code(), Some(status), "{out}{err}");
    (out, err)
}

#[test]
fn train_then_predict() {
    let folder = Folder::new();
    let (summary, _) = folder.run("train data.svm --l1 1% --model model.json --trace trace.csv", 0);
    assert!(["objective", "gap", "nonzeros", "time", "device", "converged"].iter().all(|word| summary.contains(word)));
    assert!(folder.read("trace.csv").starts_with("iterations,passes,") && folder.read("trace.csv").ends_with("true\n"));
    let model: Value = serde_json::from_str(&folder.read("model.json")).unwrap();
    assert_eq!((&model["format_version"], &model["n_features"]), (&1.into(), &40.into()));
    assert_eq!(model["classes"].to_string(), "[-1,1]");

    let score = folder.json("predict model.json data.svm --output labels.txt --json", 0);
    let (labels, data) = (folder.read("labels.txt"), folder.read("data.svm"));
    let hits = labels.lines().zip(data.lines()).filter(|(label, row)| row.split(' ').next() == Some(label)).count();
    assert!(hits > 2300 && score["accuracy"] == hits as f64 / 3000.0 && score["rows"] == 3000);
    let (probabilities, _) = folder.run("predict model.json data.svm --probabilities", 0);
    assert!(
        probabilities
            .lines()
            .map(|line| if line.parse::<f64>().unwrap() > 0.5 { "1" } else { "-1" })
            .eq(labels.lines())
    );
}

on_each_backend!(the_json_report_has_its_fields_on_every_back_end);
fn the_json_report_has_its_fields_on_every_back_end() {
    let folder = Folder::new();
    for backend in crate::support::backends() {
        let report = folder.json(&format!("train data.svm --json --backend {backend}"), 0);
        for field in ["objective", "gap", "nonzeros", "iterations", "passes", "read_seconds", "solve_seconds"] {
            assert!(report[field].as_f64().unwrap() > 0.0, "{field}");
        }
        assert!(
            ["solves", "mean_iterations", "max_iterations", "seconds"]
                .iter()
                .all(|field| report["inner"][field].is_number())
        );
        assert!(report["converged"] == true && report["method"] == "auto" && report["backend"] == backend.to_string());
        assert!(report["l1"] == 1e-3 && report["l2"] == 1e-3);
        let on_gpu = backend == proxqn::BackendChoice::Gpu;
        assert_eq!(report["adapter"].is_string(), on_gpu);
        for field in ["dispatches", "readbacks", "bytes_up", "bytes_down", "peak_bytes", "host_passes"] {
            assert_eq!(report["gpu"][field].as_f64() > Some(0.0), on_gpu, "{field}");
        }
        assert!(folder.run("devices", 0).0.contains(report["adapter"].as_str().unwrap_or("cpu")));
    }
    assert_eq!(folder.json("train data.svm --json --l2 0.1", 0)["l1"], 0.0);
}

#[test]
fn new_data_is_read_as_the_training_data_was() {
    let folder = Folder::new();
    folder.write("zero.svm", "2 0:1\n4 1:1\n");
    folder.write("test.svm", "4 1:1 9:5\n");
    folder.run("train zero.svm --model model.json", 0);
    let (labels, messages) = folder.run("predict model.json test.svm --output -", 0);
    assert!(labels == "4\n" && messages.matches("warning").count() == 1, "{labels}{messages}");

    folder.run("train data.svm --model model.json", 0);
    assert!(folder.run("predict model.json zero.svm", 2).1.contains("line 1: found index 0"));
    assert!(folder.run("predict model.json test.svm", 2).1.contains("neither of the model's classes"));
}

#[test]
fn a_table_is_summed_up_in_a_line_and_predicted_in_its_own_labels() {
    let folder = Folder::new();
    folder.write(
        "t.csv",
        "id;Größe;Stadt;Kauf\nA;1,5;Köln;ja\nB;2,5;Bonn;ja\nC;-1;Köln;nein\nD;-2,5;Bonn;nein\nE;;Bonn;ja\n",
    );
    let (_, messages) = folder.run("train t.csv --label kauf --ignore id --missing drop --model model.json", 0);
    let summary = messages.lines().next().unwrap();
    assert!(summary.starts_with("read 4 rows, 3 columns, 12 entries"), "{summary}");
    assert!(summary.ends_with("column \"Kauf\", has the classes \"ja\" (×2), \"nein\" (×2)"), "{summary}");
    assert_eq!(folder.json("predict model.json t.csv --json", 0)["accuracy"], 1.0);

    // A dropped row keeps its line.
    folder.write("new.csv", "stadt,größe\nBonn,NA\nKöln,-3.5\nKöln,\nBonn,2\nBonn,\n");
    assert_eq!(folder.run("predict model.json new.csv --output -", 0).0, "NA\nnein\nNA\nja\nNA\n");
    assert!(folder.json("predict model.json new.csv --json", 0)["loss"].is_null());
    assert!(folder.run("predict model.json new.csv", 2).1.contains("add --output"));
    assert!(folder.run("predict model.json data.svm", 2).1.contains("needs a table"));
}

#[test]
fn predictions_in_blocks_are_those_of_the_whole_and_a_late_fault_writes_none() {
    let folder = Folder::new();
    for (name, shape) in [("s.svm", "500 --density 0.01"), ("s.npz", "500 --density 0.1"), ("d.npz", "40 --density 1")]
    {
        folder.run(&format!("synth --rows 30000 --cols {shape} --output {name}"), 0);
        folder.run(&format!("train {name} --model model.json"), 0);
        let model = proxqn::Model::load(folder.0.path().join("model.json")).unwrap();
        let data = model.read_data(folder.0.path().join(name)).unwrap();
        let score = folder.json(&format!("predict model.json {name} --probabilities --output out.txt --json"), 0);
        let (written, whole) = (folder.read("out.txt"), model.probabilities(data.matrix()).unwrap());
        assert_eq!(written.lines().count(), whole.len());
        assert!(written.lines().zip(whole).all(|(line, value)| (line.parse::<f64>().unwrap() - value).abs() < 1e-14));
        assert_eq!(score["accuracy"], model.score(&data).unwrap().accuracy.unwrap());
    }
    folder.write("late.svm", folder.read("s.svm") + "1 1:x\n");
    let (out, err) = folder.run("predict model.json late.svm --output -", 2);
    assert!(out.is_empty() && err.contains("line 30001"), "{err}");

    // A model from an archive has no index base, and the first rows settle it.
    folder.write("late.svm", folder.read("s.svm") + "1 0:1\n");
    assert!(folder.run("predict model.json late.svm", 2).1.contains("--index-base 0"));
    folder.run("predict model.json late.svm --index-base 0", 0);
}

#[test]
fn bad_input_gets_one_message_and_status_2_and_loses_nothing() {
    let folder = Folder::new();
    let data = folder.read("data.svm");
    folder.write("bad.svm", "1 1:1\n-1 2:x\n");
    folder.write("model.json", "old");
    folder.write("locked.json", "old");
    let path = |name: &str| folder.0.path().join(name);
    std::fs::hard_link(path("data.svm"), path("link.svm")).unwrap();
    let mut permissions = path("locked.json").metadata().unwrap().permissions();
    permissions.set_readonly(true);
    std::fs::set_permissions(path("locked.json"), permissions).unwrap();
    for (words, expected) in [
        ("train bad.svm --model model.json", "bad.svm, line 2: expected index:value, found \"2:x\""),
        ("train missing.svm", "missing.svm: "),
        ("train data.svm --l1 -1", "not negative"),
        ("train data.svm --l1 much", "10%"),
        ("train data.svm --step 0.1", "--method spqn-lsvrg"),
        ("train data.svm --method spqn-lsvrg --batch 0", "batch must be"),
        ("train data.svm --model ./data.svm", "would destroy"),
        ("train data.svm --model nowhere/model.json", "folder does not exist"),
        ("train data.svm --model link.svm", "would destroy"),
        ("train data.svm --model locked.json", "read-only"),
        ("train data.svm --model .", "folder"),
        ("train data.svm --label y", "--label is for tables, but this is LIBSVM text"),
        ("train data.svm --encoding klingon", "--encoding must name"),
        ("predict model.json data.svm --output model.json", "would destroy"),
        ("predict model.json data.svm", "not a whole proxqn model"),
        ("synth --rows 5 --cols 5 --density 2 --output x", "density"),
    ] {
        let (out, err) = folder.run(words, 2);
        assert!(out.is_empty() && err.contains(expected) && err.matches("error:").count() == 1, "{words}: {err}");
    }
    let input = std::fs::File::open(path("data.svm")).unwrap();
    assert!(
        texts(folder.command("train - --model data.svm").stdin(input).output().unwrap(), 2).1.contains("would destroy")
    );
    assert_eq!((folder.read("model.json"), folder.read("data.svm")), ("old".into(), data));
}

#[test]
#[ignore = "needs a GPU adapter"]
fn an_adapter_is_listed() {
    let devices = Folder::new().json("devices --json", 0);
    assert!(devices["adapters"][0]["name"].is_string());
}

#[test]
fn without_an_adapter_the_gpu_is_an_error_that_says_how_to_get_one() {
    let folder = Folder::new();
    let without = |words| folder.command(words).env("WGPU_BACKEND", "noop").output().unwrap();
    assert!(texts(without("train data.svm --backend gpu"), 1).1.contains("mesa-vulkan-drivers"));
    assert!(texts(without("devices"), 0).0.contains("gpu  none"));
    assert!(texts(without("train data.svm"), 0).0.contains("device     cpu"));
}

on_each_backend!(bench_compares_the_back_ends_and_marks_a_software_adapter);
fn bench_compares_the_back_ends_and_marks_a_software_adapter() {
    let (folder, has_gpu) = (Folder::new(), crate::support::backends().contains(&proxqn::BackendChoice::Gpu));
    let mut command = folder.command("bench --max-cols 1000 --json --plot plot.svg --report page.html");
    if !has_gpu {
        command.env("WGPU_BACKEND", "noop");
    }
    let report: serde_json::Value = serde_json::from_str(&texts(command.output().unwrap(), 0).0).unwrap();
    let measurements = report["measurements"].as_array().unwrap();
    assert!(measurements.len() > 15 && measurements.iter().any(|each| each["operation"] == "whole fit"));
    assert!(measurements.iter().all(|each| each["agree"] == true && each["gpu_seconds"].is_number() == has_gpu));
    assert_eq!(folder.read("plot.svg").contains("not a GPU"), report["adapter"]["software"] == true);
    assert_eq!(report["start_up_seconds"].is_number(), has_gpu);
    let page = folder.read("page.html");
    assert!(["path of 10 points", "3-fold cv", "10 classes", "<svg"].iter().all(|part| page.contains(part)), "{page}");
    assert!(!page.contains("src=") && !page.replace("href=\"data:", "").contains("href="), "the page must stand alone");
    for field in ["name", "driver"].into_iter().filter(|_| has_gpu) {
        assert!(page.contains(report["adapter"][field].as_str().unwrap()), "{field}");
    }
}

#[test]
#[ignore = "needs a GPU adapter and vulkan-validationlayers"]
fn the_validation_layers_find_no_race_or_misuse() {
    let folder = Folder::new();
    folder.run("synth --rows 300 --cols 5000 --density 0.01 --output wide.svm", 0);
    folder.run("synth --rows 300 --cols 20 --density 1 --output dense.npz", 0);
    for (job, status) in [
        ("train data.svm", 0),
        ("train dense.npz", 0),
        ("cv wide.svm --l1 30% --points 4 --folds 2", 0),
        ("train wide.svm --method spqn-lsvrg --max-passes 4", 3),
    ] {
        let mut command = folder.command(&format!("{job} --backend gpu"));
        command.envs([
            ("WGPU_BACKEND", "vulkan"),
            ("VK_LOADER_DEBUG", "layer"),
            ("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation"),
            ("VK_LAYER_ENABLES", "VK_VALIDATION_FEATURE_ENABLE_SYNCHRONIZATION_VALIDATION_EXT"),
        ]);
        let said = <[_; 2]>::from(texts(command.output().unwrap(), status)).concat();
        let is_inserted = |line: &str| line.contains("Insert instance layer") && line.contains("KHRONOS_validation");
        assert!(said.lines().any(is_inserted), "the layer was not loaded: {said}");
        assert!(!said.contains("Validation Error") && !said.contains("SYNC-HAZARD"), "{job}: {said}");
    }
}

#[test]
fn stopping_short_is_status_3_with_the_model_written() {
    let folder = Folder::new();
    for (flags, stop) in [
        ("--max-passes 3", "max-passes"),
        ("--time-limit 0", "time-limit"),
        ("--method spqn-lsvrg --step 1e6", "diverged"),
    ] {
        let report = folder.json(&format!("train data.svm --json --model {stop}.json {flags}"), 3);
        assert!(report["stop"] == stop && report["converged"] == false && report["gap"].as_f64() > Some(1e-6));
        folder.run(&format!("predict {stop}.json data.svm"), 0);
    }
    let summary = folder.run("cv data.svm --time-limit 0", 3).0;
    assert!(summary.contains("\nchosen     nothing, as no fold was finished"), "{summary}");
}

#[cfg(unix)]
#[test]
fn ctrl_c_keeps_the_best_model() {
    use std::io::BufRead;
    let folder = Folder::new();
    let endless = "train data.svm --json --model model.json --method spqn-lsvrg --step 1e-7 --max-passes 1e12";
    let mut child = folder.command(endless).spawn().unwrap();
    // The handler is in place once the command says what it has read.
    let mut messages = std::io::BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(messages.next().unwrap().unwrap().starts_with("read 3000 rows"));
    assert!(Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success());
    let report: Value = serde_json::from_str(&texts(child.wait_with_output().unwrap(), 3).0).unwrap();
    assert!(report["stop"] == "interrupted" && report["gap"].is_number());
    assert!(messages.any(|line| line.unwrap().contains("of the optimum")));
    folder.run("predict model.json data.svm", 0);
}

#[test]
fn pipes_work_and_a_closed_one_is_no_error() {
    let folder = Folder::new();
    let data = std::fs::File::open(folder.0.path().join("data.svm")).unwrap();
    texts(folder.command("train - --model model.json").stdin(data).output().unwrap(), 0);
    let device = cfg!(target_os = "linux").then_some("predict model.json data.svm --output /dev/stdout");
    for words in ["predict model.json data.svm --probabilities", "train data.svm"].into_iter().chain(device) {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        texts(folder.command(words).stdout(writer).output().unwrap(), 0);
    }
}
