//! The progress bar. It shows only on a terminal, and only once the work has taken a moment.

use std::path::Path;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::Progress;

/// Seconds that a fit runs before its bar appears.
const QUIET: f64 = 0.2;
const LENGTH: u64 = 1000;
const TICK: Duration = Duration::from_millis(200);

/// Clears itself when dropped.
pub struct Bar {
    bar: ProgressBar,
    tolerance: f64,
}

impl Bar {
    pub fn reading(path: &Path) -> Self {
        let bar = ProgressBar::new_spinner().with_message(format!("reading {}", path.display()));
        bar.enable_steady_tick(TICK);
        Self { bar, tolerance: 1.0 }
    }

    pub fn fitting(tolerance: f64) -> Self {
        let style = ProgressStyle::with_template("{elapsed:>4} [{bar:30}] {wide_msg}");
        let style = style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> ");
        Self { bar: ProgressBar::new(LENGTH).with_style(style), tolerance }
    }

    /// The bar's length is the fits of the whole job, or for a single fit the digits from a gap of 1 to the tolerance.
    pub fn show(&self, progress: &Progress) {
        if progress.seconds < QUIET {
            return;
        }
        let digits = progress.gap.map_or(0.0, |gap| gap.log(self.tolerance).clamp(0.0, 1.0));
        self.bar.set_position((progress.share().unwrap_or(digits) * LENGTH as f64) as u64);
        self.bar.set_message(progress.to_string());
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
