//! One run of a method, and a journal of them that lets the experiments resume.

use std::collections::HashMap;
use std::fs::File;
use std::io::Write;
use std::ops::ControlFlow;
use std::path::PathBuf;

use proxqn::{Dataset, Progress, Settings};
use serde::{Deserialize, Serialize};

use super::Fault;
use super::sets::Set;

/// The relative error at which a run ends, as in the paper.
pub const TARGET: f64 = 1e-6;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Sample {
    pub passes: f64,
    pub seconds: f64,
    /// (F − F*) / F*.
    pub error: f64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Run {
    /// One for each reference point, up to the first within the target.
    pub samples: Vec<Sample>,
    /// The returned model's relative error, and its mean loss and accuracy on the test set.
    pub error: f64,
    pub test: Option<(f64, f64)>,
    pub solves: u64,
    pub inner_seconds: f64,
    pub mean_iterations: f64,
    pub max_iterations: usize,
}

impl Run {
    /// Where it reached the target, if it did.
    pub fn arrival(&self) -> Option<Sample> {
        self.samples.last().copied().filter(|sample| sample.error <= TARGET)
    }

    fn new(set: &Set, settings: &Settings, test: Option<&Dataset>) -> Result<Self, Fault> {
        let mut samples: Vec<Sample> = Vec::new();
        let mut last_objective = f64::NAN;
        let fit = proxqn::fit_observed(&set.data, settings, |&Progress { passes, seconds, objective, .. }| {
            let has_arrived = |samples: &[Sample]| samples.last().is_some_and(|last| last.error <= TARGET);
            if !has_arrived(&samples)
                && objective.is_finite()
                && std::mem::replace(&mut last_objective, objective) != objective
            {
                samples.push(Sample { passes, seconds, error: objective / set.optimum - 1.0 });
            }
            if has_arrived(&samples) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        let (inner, score) = (fit.report.inner, test.map(|test| fit.model.score(test)).transpose()?);
        Ok(Self {
            samples,
            error: fit.report.objective / set.optimum - 1.0,
            test: score.and_then(|score| Some((score.loss, score.accuracy?))),
            solves: inner.solves,
            inner_seconds: inner.seconds,
            mean_iterations: inner.mean_iterations,
            max_iterations: inner.max_iterations,
        })
    }
}

pub struct Journal {
    runs: HashMap<String, Run>,
    file: Option<File>,
}

impl Journal {
    /// A journal in memory, and in this file if there is one.
    pub fn open(path: Option<PathBuf>) -> Result<Self, Fault> {
        let Some(path) = path else { return Ok(Self { runs: HashMap::new(), file: None }) };
        let file = File::options().create(true).append(true).open(&path);
        let file = file.map_err(|error| format!("cannot write {}: {error}", path.display()))?;
        // A line that a kill cut short is a run to make again.
        let runs = std::fs::read_to_string(&path)?.lines().filter_map(|line| serde_json::from_str(line).ok()).collect();
        Ok(Self { runs, file: Some(file) })
    }

    pub fn run(&mut self, set: &Set, settings: &Settings, test: Option<&Dataset>) -> Result<Run, Fault> {
        let Settings { method, inner, inner_start, step, refresh, seed, max_passes, .. } = settings;
        let key = format!(
            "{} ({}): {method}, {inner} from {inner_start:?}, step {step:?}, p {refresh:?}, seed {seed}, {max_passes} passes, test {}",
            set.name,
            set.data,
            test.is_some()
        );
        if let Some(run) = self.runs.get(&key) {
            return Ok(run.clone());
        }
        let run = Run::new(set, settings, test)?;
        if let Some(file) = &mut self.file {
            write!(file, "\n{}", serde_json::to_string(&(&key, &run))?)?;
        }
        self.runs.insert(key, run.clone());
        Ok(run)
    }
}
