//! From data and settings to a model and its report, under one penalty or along a path of them.

use std::ops::ControlFlow;

use super::fitted::Fit;
use super::job::Job;
use super::placement::Venue;
use super::source::Source;
use crate::data::Dataset;
use crate::problem::{Extremes, Interest};
use crate::solver::{L1, Monitor, Observer, Progress, Report, Settings, Sweep, Vary};
use crate::{Error, Result};

/// Fits a linear model under an elastic net. A fit that stops short of its tolerance is not an error.
///
/// ```
/// // Three rows of f32, borrowed and not copied.
/// let rows = sprs::CsMatI::<f32, u32, usize>::new((3, 2), vec![0, 1, 2, 3], vec![0, 1, 0], vec![1.0, 1.0, 2.0]);
/// let data = proxqn::Dataset::new(rows.view().try_into()?, [1.0, 0.0, 1.0])?;
///
/// let mut settings = proxqn::Settings::default();
/// settings.lower = 0.0;
/// assert_eq!(proxqn::fit(&data, &settings)?.report.nonzeros, 1);
///
/// settings.l2 = Some(-1.0);
/// assert!(matches!(proxqn::fit(&data, &settings), Err(proxqn::Error::Setting(_))));
/// # Ok::<(), proxqn::Error>(())
/// ```
pub fn fit(data: &Dataset, settings: &Settings) -> Result<Fit> {
    fit_observed(data, settings, |_| ControlFlow::Continue(()))
}

/// [`fit`], with an observer that sees each reference point and may stop the run.
///
/// ```
/// use std::ops::ControlFlow::{Break, Continue};
///
/// let data = proxqn::Synthetic::new(500, 50, 0.2).generate()?;
/// let mut settings = proxqn::Settings::default();
/// let rough = proxqn::fit_observed(&data, &settings, |now| if now.iterations < 2 { Continue(()) } else { Break(()) })?;
/// assert_eq!(rough.report.stop, proxqn::Stop::Interrupted);
///
/// // A warm start goes on from there.
/// settings.start = rough.model.coefficients().collect();
/// assert!(proxqn::fit(&data, &settings)?.report.converged);
/// # Ok::<(), proxqn::Error>(())
/// ```
pub fn fit_observed(
    data: &Dataset,
    settings: &Settings,
    mut observer: impl FnMut(&Progress) -> ControlFlow<()> + Send,
) -> Result<Fit> {
    Source::Here(data).fit(settings, &mut observer)
}

/// Fits under `points` values of `l1` that fall in equal ratios from λ_max, each from the last one's
/// solution, working set and curvature.
///
/// [`Settings::l1`] is the last value: by default 10⁻⁴ λ_max, or 10⁻² λ_max unless there are more rows
/// than columns. [`Settings::l2`] is 0 unless given. Each report counts the work up to its point. The
/// path is shorter if the time limit or a failed GPU ends it.
///
/// [`Settings::vary`], [`Settings::l1_ratios`] and [`Settings::values`] ask for other penalties.
///
/// ```
/// let data = proxqn::Synthetic::new(500, 50, 0.2).generate()?;
/// let fits = proxqn::path(&data, &Default::default(), 20)?;
/// assert_eq!((fits[0].report.nonzeros, fits[19].report.nonzeros), (0, 50));
/// # Ok::<(), proxqn::Error>(())
/// ```
pub fn path(data: &Dataset, settings: &Settings, points: usize) -> Result<Vec<Fit>> {
    path_observed(data, settings, points, |_| ControlFlow::Continue(()))
}

/// [`path`], with an observer as in [`fit_observed`].
pub fn path_observed(
    data: &Dataset,
    settings: &Settings,
    points: usize,
    mut observer: impl FnMut(&Progress) -> ControlFlow<()> + Send,
) -> Result<Vec<Fit>> {
    Source::Here(data).path(settings, points, &mut observer)
}

impl Source<'_> {
    /// As [`fit_observed`].
    pub fn fit(self, settings: &Settings, observer: Observer) -> Result<Fit> {
        if !settings.values.is_empty() || !settings.l1_ratios.is_empty() {
            return Err(Error::Setting("values and ratios of l1 are for a path; give a single fit l1 and l2".into()));
        }
        if settings.vary == Vary::GroupL1 && settings.group_l1.is_none() {
            return Err(Error::Setting("only a path varies a penalty; give a single fit its group-l1".into()));
        }
        let interest = if matches!(settings.l1, Some(L1::ShareOfMax(_))) { Interest::Telling } else { Interest::L1Max };
        let work = |job: &Job, monitor: &mut Monitor| {
            let plan = monitor.plan;
            let mut fit = |job: &Job| {
                let penalty = |found: &Extremes| Ok(vec![plan.penalty(found)]);
                let fits = job.at_venue((1, 1), |venue| job.fits(venue, interest, &penalty, monitor));
                fits.map(|mut fits| fits.swap_remove(0))
            };
            let first = fit(job)?;
            let Report { l1, l1_max, stop, .. } = first.report;
            if job.is_screened && l1_max < l1 && !stop.is_from_outside() {
                // The model is empty, and the column that would enter it first may have been left out. This only
                // corrects λ_max.
                return fit(&job.screened_by(l1_max)?);
            }
            Ok(first)
        };
        let l1 = if let Some(L1::Value(l1)) = settings.l1 { l1 } else { 0.0 };
        let mut fit = self.with_job(settings, l1, observer, &work)?;
        fit.report.notes.extend(super::notes::of_empty_model(&fit.report));
        Ok(fit)
    }

    /// As [`path_observed`].
    pub fn path(self, settings: &Settings, points: usize, observer: Observer) -> Result<Vec<Fit>> {
        self.with_job(settings, 0.0, observer, &|job, monitor| {
            let sweeps = monitor.plan.sweeps(points)?;
            job.at_venue((sweeps.len(), sweeps[0].points), |venue| trace_path(job, venue, &sweeps, monitor))
        })
    }
}

/// The fits to all rows, one sweep's after another's.
pub(super) fn trace_path(job: &Job, venue: &mut Venue, sweeps: &[Sweep], monitor: &mut Monitor) -> Result<Vec<Fit>> {
    let mut path = Vec::<Fit>::new();
    monitor.stage.points = sweeps.iter().map(|sweep| sweep.points).sum();
    for sweep in sweeps {
        let interest = match () {
            () if sweep.lacks_l1_max() => Interest::L2Range,
            () if monitor.plan.values.is_empty() => Interest::Telling,
            () => Interest::L1Max,
        };
        path.extend(job.fits(venue, interest, &|found| sweep.penalties(found, job.is_tall()), monitor)?);
        if path.last().is_some_and(|fit| fit.report.stop.is_from_outside()) {
            break;
        }
    }
    Ok(path)
}
