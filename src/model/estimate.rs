//! Whether a job is worth a GPU. Both times are estimates from the job's shape: those of the CPU and of the host's share
//! are rough fits to `benches/cards.py`, and those of the device follow from what a card of its class can do.

use crate::backend::gpu::Class;

/// Seconds of one core for an entry of a pass: dense, sparse, and sparse with vectors that outgrow the cache.
const ENTRY: [f64; 3] = [0.6e-9, 1.8e-9, 4.5e-9];
const WIDE: usize = 1 << 17;
/// What each further output adds to that, as a share.
const FURTHER_OUTPUT: f64 = 0.3;
/// Seconds of one core for a margin in a pass, and for a coordinate in a step.
const MARGIN: f64 = 8e-9;
const COORDINATE: f64 = 25e-9;
/// The passes and the steps of a typical fit from 0, and of each later point of a path. On wide data an L1 term leaves a
/// working set with a share of the columns.
const FIRST: f64 = 30.0;
const LATER: f64 = 3.0;
const WORKING_SHARE: f64 = 0.3;
/// A named method's passes.
const NAMED: f64 = 100.0;
/// Threads speed a pass up by their number to this power, as memory soon limits them.
const SCALING: f64 = 0.75;

/// The seconds to open a device and compile its kernels.
const START_UP: f64 = 0.15;
/// What the host spends beside a device, in its own passes: on the check, the scans and the proof of a fit, and on each later point.
const ON_HOST: (f64, f64) = (6.0, 0.8);
/// The bytes that the host sends in a second, and the seconds of a step's waits.
const UPLOAD: f64 = 3e9;
const WAITS: f64 = 0.4e-3;
/// A GPU is taken only if it promises this share of the CPU's time, as its estimate is the less certain.
const MARGIN_OF_SAFETY: f64 = 0.8;

/// The shape of a whole job.
#[derive(Clone, Copy)]
pub struct Workload {
    pub rows: usize,
    pub columns: usize,
    pub entries: usize,
    pub is_dense: bool,
    pub outputs: usize,
    pub has_l1: bool,
    /// A named method's rows in a step.
    pub batch: Option<usize>,
    /// The runs from 0, such as the folds of a cross-validation, and the penalties in each.
    pub runs: usize,
    pub points: usize,
    pub threads: usize,
}

impl Workload {
    /// The passes over the whole matrix and the steps of the job, and the coordinates in a step.
    fn work(&self) -> (f64, f64, f64) {
        let (runs, coordinates) = (self.runs as f64, (self.columns * self.outputs) as f64);
        if let Some(batch) = self.batch {
            let passes = runs * self.points as f64 * NAMED;
            return (passes, passes * (self.rows / batch.max(1)) as f64 / 2.0, coordinates);
        }
        let (steps, share) = (
            runs * (FIRST + LATER * (self.points - 1) as f64),
            if self.has_l1 && self.columns > self.rows { WORKING_SHARE } else { 1.0 },
        );
        (share * steps, steps, share * coordinates)
    }

    fn pass_seconds(&self) -> f64 {
        let entry = ENTRY[if self.is_dense { 0 } else { 1 + usize::from(self.columns > WIDE) }];
        let outputs = self.outputs as f64;
        entry * (1.0 + FURTHER_OUTPUT * (outputs - 1.0)) * self.entries as f64 + MARGIN * outputs * self.rows as f64
    }

    fn speed_up(&self) -> f64 {
        (self.threads as f64).powf(SCALING)
    }

    pub fn cpu_seconds(&self) -> f64 {
        let (passes, steps, coordinates) = self.work();
        (passes * self.pass_seconds() + steps * COORDINATE * coordinates) / self.speed_up()
    }

    pub fn gpu_seconds(&self, class: Class) -> f64 {
        // About half of what the memory of a modest one can do.
        let bandwidth = match class {
            Class::Discrete => 150e9,
            Class::Integrated => 30e9,
            Class::Software => return f64::INFINITY,
        };
        let ((passes, steps, coordinates), matrix) =
            (self.work(), if self.is_dense { 4.0 } else { 8.0 } * self.entries as f64);
        let on_host = self.runs as f64 * (ON_HOST.0 + ON_HOST.1 * (self.points - 1) as f64) * self.pass_seconds();
        let gathered = if self.is_dense { 0.0 } else { 4.0 * (self.outputs * self.entries) as f64 };
        let bytes = 2.0 * passes * (matrix + gathered) + 400.0 * steps * coordinates;
        START_UP + on_host / self.speed_up() + matrix / UPLOAD + bytes / bandwidth + steps * WAITS
    }

    pub fn is_worth(&self, class: Class) -> bool {
        self.gpu_seconds(class) < MARGIN_OF_SAFETY * self.cpu_seconds()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DENSE: Workload = Workload {
        rows: 300_000,
        columns: 500,
        entries: 150_000_000,
        is_dense: true,
        outputs: 1,
        has_l1: true,
        batch: None,
        runs: 1,
        points: 1,
        threads: 2,
    };

    #[test]
    fn a_path_or_its_folds_are_worth_a_gpu_long_before_one_fit_is() {
        let fit = Workload { rows: 30_000, entries: 15_000_000, ..DENSE };
        assert!(DENSE.is_worth(Class::Discrete) && !DENSE.is_worth(Class::Software));
        assert!(!fit.is_worth(Class::Discrete) && Workload { points: 100, ..fit }.is_worth(Class::Discrete));
        let tiny = Workload { rows: 500, columns: 50, entries: 25_000, runs: 6, points: 100, ..DENSE };
        assert!(!tiny.is_worth(Class::Discrete));
    }

    #[test]
    fn more_threads_and_a_weaker_adapter_each_favour_the_cpu() {
        assert!(!Workload { threads: 32, ..DENSE }.is_worth(Class::Discrete));
        assert!(DENSE.gpu_seconds(Class::Integrated) > DENSE.gpu_seconds(Class::Discrete));
    }
}
