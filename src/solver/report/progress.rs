//! What an observer sees of a running job.

use std::fmt;

/// A running fit's state, as its observer sees it. It displays as a line for a progress bar.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Progress {
    /// Outer steps so far.
    pub iterations: u64,
    /// Passes so far.
    pub passes: f64,
    /// Time so far.
    pub seconds: f64,
    /// The objective at the latest reference point.
    pub objective: f64,
    /// The relative gap there, if there is a penalty.
    pub gap: Option<f64>,
    /// Whether `gap` is a proof. If not it is an estimate, from the working set or from f32.
    pub proven: bool,
    /// Where a path or a cross-validation has got to.
    pub stage: Stage,
}

/// A fit's place in the whole job.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Stage {
    /// The fold, counted from 1. It is 0 for the fits to all rows, which come first.
    pub fold: usize,
    /// The folds in all.
    pub folds: usize,
    /// The penalties that are done on these rows.
    pub point: usize,
    /// The penalties in all. It is 0 for a single fit.
    pub points: usize,
    /// The time at which this fold began.
    pub(crate) began: f64,
}

impl Progress {
    /// The share of a path's or a cross-validation's fits that are done.
    pub fn share(&self) -> Option<f64> {
        let Stage { fold, folds, point, points, .. } = self.stage;
        (points > 0).then(|| (fold * points + point) as f64 / ((folds + 1) * points) as f64)
    }

    /// An estimate of the time that they still need. It is low at first, because small penalties take longer.
    pub fn seconds_left(&self) -> Option<f64> {
        let (Stage { fold, folds, began, .. }, share) = (self.stage, self.share().filter(|&share| share > 0.0)?);
        let by_fits = self.seconds / share - self.seconds;
        // Once a whole path is done, each of the others takes about as long.
        let by_paths = began / fold as f64 * (folds + 1) as f64 - self.seconds;
        Some(if fold > 0 && by_paths > 0.0 { by_paths } else { by_fits })
    }
}

impl fmt::Display for Progress {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { objective, passes, stage: Stage { fold, folds, point, points, .. }, .. } = *self;
        let gap =
            self.gap.map(|gap| format!("gap {}{gap:.1e}  ", if self.proven { "" } else { "≈" })).unwrap_or_default();
        match (points, folds, fold) {
            (0, ..) => return write!(formatter, "{gap}objective {objective:.8}  {passes:.1} passes"),
            (_, 0, _) => {}
            (_, _, 0) => write!(formatter, "all rows, before {folds} folds: ")?,
            _ => write!(formatter, "fold {fold} of {folds}: ")?,
        }
        write!(formatter, "point {} of {points}", points.min(point + 1))?;
        match self.seconds_left() {
            Some(left) if left < 120.0 => write!(formatter, ", about {:.0} s left", left.ceil()),
            Some(left) => write!(formatter, ", about {:.0} min left", left / 60.0),
            None => Ok(()),
        }
    }
}
