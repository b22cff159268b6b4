//! Choosing the penalty by cross-validation. A fold is a set of row weights, so the matrix is never copied.

use std::ops::ControlFlow;

use super::curves::{Curve, Validation};
use super::fit::trace_path;
use super::fitted::Fit;
use super::job::Job;
use super::linear::Model;
use super::placement::Venue;
use super::queue::Penalties;
use super::source::Source;
use super::splitter::{Folds, Splitter};
use super::survival::HeldOutTimes;
use super::targets::{Lack, Targets};
use crate::backend::gpu::GpuUsage;
use crate::data::Dataset;
use crate::data::files::listed;
use crate::problem::{Fold, Interest, Penalty, Point, WeightScale};
use crate::solver::{Criterion, Monitor, Observer, Progress, Settings, Stage, Stop, Sweep};
use crate::{Error, Result};

/// Gives a score, of which more is better, to a model on the rows that a fold holds out. It is told the fold's number from
/// 0, and the labels of the classes that the model has.
pub type Scorer<'a> = &'a (dyn Fn(usize, &[f64], Model) -> Result<f64> + Sync);

/// Fits a [`path`](crate::path) to all rows, and then to each fold's training rows under the same
/// penalties. Standardisation and class weights are computed from a fold's training rows alone.
///
/// A fold whose training rows lack a class is fitted to the others, and scored on those. One that cannot be fitted at all is
/// left out. Both give a warning.
///
/// ```
/// let data = proxqn::Synthetic::new(500, 50, 0.2).generate()?;
/// let found = proxqn::cross_validate(&data, &Default::default(), 20, &proxqn::Folds::Stratified(5))?;
/// let model = &found.path[found.least().unwrap()].model;
/// assert!(model.score(&data)?.accuracy > Some(0.8));
/// # Ok::<(), proxqn::Error>(())
/// ```
pub fn cross_validate(data: &Dataset, settings: &Settings, points: usize, folds: &Folds) -> Result<Validation> {
    cross_validate_observed(data, settings, points, folds, |_| ControlFlow::Continue(()))
}

/// [`cross_validate`], with an observer as in [`fit_observed`](crate::fit_observed). If it stops the
/// run, the folds that were finished count.
pub fn cross_validate_observed(
    data: &Dataset,
    settings: &Settings,
    points: usize,
    folds: &Folds,
    mut observer: impl FnMut(&Progress) -> ControlFlow<()> + Send,
) -> Result<Validation> {
    Source::Here(data).cross_validate(settings, points, folds, None, &mut observer)
}

impl Source<'_> {
    /// As [`cross_validate_observed`], but a `scorer` takes the criterion's place. The blocks of a cluster have their own
    /// folds, and ignore these.
    pub fn cross_validate(
        self,
        settings: &Settings,
        points: usize,
        folds: &Folds,
        scorer: Option<Scorer>,
        observer: Observer,
    ) -> Result<Validation> {
        self.with_job(settings, 0.0, observer, &|job, monitor| {
            let (sweeps, splitter) = (monitor.plan.sweeps(points)?, Splitter::new(job, folds, monitor.plan.seed)?);
            let lacks =
                (0..splitter.count()).map(|fold| job.targets.lack(&splitter.fold(fold))).collect::<Result<Vec<_>>>()?;
            let search = Search { job, sweeps: &sweeps, scorer, all: job.targets.weight_scale(None)? };
            if lacks.iter().all(|lack| lack.is_barren) {
                let causes = warnings(job, &lacks).join("; ");
                return Err(Error::Data(format!("no fold can be fitted: {causes}; use more folds, or shuffled ones")));
            }
            job.at_venue(((1 + lacks.len()) * sweeps.len(), sweeps[0].points), |venue| {
                search.run(venue, &splitter, &lacks, monitor)
            })
        })
    }
}

struct Search<'a> {
    job: &'a Job<'a>,
    sweeps: &'a [Sweep<'a>],
    scorer: Option<Scorer<'a>>,
    /// The weighing of all rows, which the held-out ones are scored under.
    all: Option<WeightScale>,
}

/// One fold's held-out weight, and its losses, accuracies and criteria. Each list starts with that of the null model.
#[derive(Default)]
struct Scores(f64, [Vec<f64>; 3]);

impl Search<'_> {
    fn run(&self, venue: &mut Venue, splitter: &Splitter, lacks: &[Lack], monitor: &mut Monitor) -> Result<Validation> {
        let (job, criterion, mut warnings) = (self.job, monitor.plan.criterion, warnings(self.job, lacks));
        monitor.stage.folds = lacks.iter().filter(|lack| !lack.is_barren).count();
        let mut path = trace_path(job, venue, self.sweeps, monitor)?;
        let (mut stop, mut folds, mut usage) = (Stop::of_all(path.iter().map(|fit| fit.report.stop)), Vec::new(), None);
        for (number, lack) in lacks.iter().enumerate().filter(|(_, lack)| !lack.is_barren) {
            if stop.is_from_outside() {
                break;
            }
            monitor.stage = Stage { fold: monitor.stage.fold + 1, point: 0, began: monitor.seconds(), ..monitor.stage };
            let (scores, own_stop, own_usage) =
                self.fit_fold(venue, &splitter.fold(number), &lack.absent, &path, monitor)?;
            (stop, usage) = (Stop::of_all([stop, own_stop]), own_usage.or(usage));
            if scores.0 == 0.0 {
                warnings.push(format!("fold {} has no row with weight to score, and was left out", number + 1));
            } else if !stop.is_from_outside() {
                folds.push(scores);
            }
        }
        for (reported, usage) in path.iter_mut().filter_map(|fit| fit.report.gpu.as_mut().zip(usage)) {
            *reported = GpuUsage { host_passes: monitor.host_passes, ..usage };
        }
        let [loss, accuracy, score] = [0, 1, 2]
            .map(|kind| Curve::of(folds.iter().map(|Scores(weight, own)| (*weight, own[kind].clone())).collect()));
        let is_scored = criterion != Criterion::Loss || self.scorer.is_some();
        if !stop.is_from_outside() && (folds.is_empty() || (is_scored && score.is_none())) {
            let lacking =
                if folds.is_empty() { "a row with weight" } else { "the classes or events that the score needs" };
            return Err(Error::Data(format!("no fold holds out {lacking}; use fewer folds, or shuffled ones")));
        }
        let unscored = folds.iter().filter(|scores| scores.1[2].iter().all(|score| score.is_nan())).count();
        if is_scored && unscored > 0 {
            warnings
                .push(format!("the score is undefined on {unscored} of {} folds, so the others choose", folds.len()));
        }
        let (baseline_loss, loss) = (loss.as_ref().map(|loss| loss.baseline), loss.unwrap_or_default());
        Ok(Validation {
            path,
            losses: loss.means,
            standard_errors: loss.standard_errors,
            baseline_loss,
            accuracy: accuracy.filter(|_| job.targets.loss.classifies()),
            score,
            folds: folds.len(),
            stop,
            solve_seconds: monitor.seconds(),
            warnings,
            sweep: self.sweeps[0].points,
        })
    }

    /// Fits a fold's training rows under the penalties of `path`. Also returns how that ended, and the GPU's counts.
    fn fit_fold(
        &self,
        venue: &mut Venue,
        fold: &Fold,
        absent: &[usize],
        path: &[Fit],
        monitor: &mut Monitor,
    ) -> Result<(Scores, Stop, Option<GpuUsage>)> {
        let (job, plan, mut all) = (self.job, monitor.plan, self.all.clone());
        let reduced = (!absent.is_empty()).then(|| job.targets.without(absent));
        if let Some(all) = &mut all {
            absent.iter().rev().for_each(|&class| _ = all.shares.remove(class));
        }
        let targets: &Targets = reduced.as_ref().unwrap_or(&job.targets);
        let (rows, blank) = (job.rows(targets, Some(fold), targets.weight_scale(Some(fold))?), job.blank(targets));
        let timed = HeldOutTimes::new(targets, fold);
        let score = |point: &Point, Scores(weight, lists): &mut Scores| -> Result<()> {
            let (sample, wants_auc) = ((targets.sample(None), job.data.labels()), plan.criterion == Criterion::Auc);
            let found = match (&rows.on_cluster, &timed) {
                (Some(blocks), _) => blocks.score(all.as_ref(), point, wants_auc)?,
                (None, Some(timed)) => timed.score(&point.margins),
                (None, None) => fold.score(&*targets.family, sample, all.as_ref(), &point.margins, wants_auc),
            };
            let criterion = match (self.scorer, plan.criterion) {
                (Some(scorer), _) if found.weight > 0.0 => {
                    scorer(fold.number, &targets.coding.classes, job.model(&blank, &rows, point))?
                }
                (_, Criterion::Auc) => found.auc(),
                (_, Criterion::Accuracy) => found.hits / found.weight,
                (_, Criterion::Concordance) => {
                    timed.as_ref().and_then(|timed| timed.concordance(&point.margins)).unwrap_or(f64::NAN)
                }
                (_, Criterion::Loss) => f64::NAN,
            };
            *weight = found.weight;
            lists
                .iter_mut()
                .zip([found.loss / found.weight, found.hits / found.weight, criterion])
                .for_each(|(list, own)| list.push(own));
            Ok(())
        };
        let penalty = |fit: &Fit| Penalty {
            group_l1: fit.report.group_l1,
            ..Penalty::elastic_net(fit.report.l1, fit.report.l2).within(plan.lower, plan.upper)
        };
        let (mut scores, mut stop, mut usage) = (Scores::default(), Stop::Converged, None);
        for sweep in path.chunks(self.sweeps[0].points) {
            let penalties: Penalties = &|_| Ok(sweep.iter().map(penalty).collect());
            let account =
                job.run(&rows, (venue, &mut Vec::new()), (Interest::L1Max, penalties), monitor, &mut |outcome, _| {
                    if scores.1[0].is_empty() {
                        let (problem, intercepts) = (outcome.problem, outcome.null_intercepts.to_vec());
                        let margins = problem.null_margins(&intercepts);
                        score(&Point { margins, intercepts, ..Point::default() }, &mut scores)?;
                    }
                    stop = Stop::of_all([stop, outcome.stop]);
                    score(&outcome.evaluation.point, &mut scores)
                })?;
            usage = account.and_then(|account| account.usage).or(usage);
            if stop.is_from_outside() {
                break;
            }
        }
        Ok((scores, stop, usage))
    }
}

/// Tells which folds lack each class, and which cannot be fitted.
fn warnings(job: &Job, lacks: &[Lack]) -> Vec<String> {
    let folds = |is_meant: &dyn Fn(&Lack) -> bool| {
        let numbers =
            Vec::from_iter((1..).zip(lacks).filter(|(_, lack)| is_meant(lack)).map(|(number, _)| format!("{number}")));
        (!numbers.is_empty())
            .then(|| format!("{} {}", if numbers.len() == 1 { "fold" } else { "folds" }, listed(numbers)))
    };
    let is_absent = |class: &usize| lacks.iter().any(|lack| lack.absent.contains(class));
    let classes = &job.targets.coding.classes;
    let absent = Vec::from_iter((0..classes.len()).filter(is_absent).map(|class| job.data.spell(classes[class])));
    let of_classes = folds(&|lack| !lack.absent.is_empty()).map(|folds| {
        let (names, them) = if absent.len() == 1 { ("the class", "it") } else { ("some of the classes", "those") };
        format!(
            "the training rows of {folds} lack {names} {}, so held-out rows of {them} are not scored there",
            listed(absent)
        )
    });
    let cause = if job.targets.times().is_some() {
        "no event"
    } else if classes.is_empty() {
        "no label above 0"
    } else {
        "fewer than two classes"
    };
    of_classes
        .into_iter()
        .chain(folds(&|lack| lack.is_barren).map(|folds| format!("left out {folds}, with {cause} to train on")))
        .collect()
}
