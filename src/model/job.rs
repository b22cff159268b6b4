//! A data set made ready for fitting, and the fits to it under a sequence of penalties.

use std::sync::Arc;

use rayon::prelude::*;

use super::estimate::Workload;
use super::fitted::Fit;
use super::grouping::group_labels;
use super::linear::{Coefficients, Model};
use super::narrowing::{Narrowed, without_slight_columns};
use super::notes::{self, many_classes};
use super::outcome::Outcome;
use super::placement::{self, GpuAccount, Home, Place, Venue};
use super::queue::{Penalties, Queue, Visit};
use super::survival::Survival;
use super::targets::Targets;
use crate::backend::gpu::GpuUsage;
use crate::cluster::{Cluster, ClusterRows, TaskSpec};
use crate::data::{Dataset, Matrix, pages};
use crate::problem::{
    CoxRows, ExactRows, Extremes, Fold, Groups, Interest, LocalRows, Penalty, Point, Problem, RiskSets, Task,
    WeightScale,
};
use crate::solver::{self, BackendChoice, L1, Method, Monitor, Plan, Report, Stop, Ties};
use crate::{Error, Result, parallel};

/// Any fit holds this many vectors of f64 for the rows, and as many for the columns, for each output.
const LEAST_VECTORS: usize = 6;

pub struct Job<'a> {
    /// The rows that are here. With a cluster there are none.
    pub data: &'a Dataset<'a>,
    pub cluster: Option<&'a Cluster<'a>>,
    plan: Plan<'a>,
    pub targets: Targets<'a>,
    /// The matrix without its empty or slight columns, where those are most of them.
    narrowed: Option<Narrowed<'a>>,
    /// Whether some of those are not empty. A λ_max below the `l1` that they were judged by may then be too low.
    pub is_screened: bool,
    factors: Vec<f64>,
    groups: Option<Groups>,
}

/// The rows of one fit or path: their weights here, or their task on a cluster.
pub struct WeightedRows<'a> {
    pub targets: &'a Targets<'a>,
    weights: Vec<f64>,
    pub on_cluster: Option<ClusterRows<'a>>,
    risk_sets: Option<RiskSets>,
}

impl<'a> Job<'a> {
    /// `least_l1` is a bound from below on the `l1` of every fit to come, or 0. Above 0, all of them must take all rows.
    pub fn new(data: &'a Dataset<'a>, cluster: Option<&'a Cluster<'a>>, plan: Plan<'a>, least_l1: f64) -> Result<Self> {
        let (targets, columns, factors) =
            (Targets::new(data, cluster, plan)?, data.matrix().columns(), &plan.penalty_factors);
        if !factors.is_empty() && factors.len() != columns {
            return Err(Error::Setting(format!(
                "there are {} penalty factors for {columns} columns; each needs one",
                factors.len()
            )));
        }
        plan.check_start(columns * targets.family.outputs())?;
        // With a coefficient for each class, even the zeros of sparse data would take more memory than its entries.
        let (matrix, family) = (data.matrix(), &targets.family);
        let is_bulky = family.outputs() > 1 && family.outputs() * columns > matrix.entries() && !matrix.is_dense();
        let can_screen =
            least_l1 > 0.0 && family.properties().is_entropy && !plan.standardize && plan.method == Method::Auto;
        let screened = if cluster.is_none() && is_bulky && can_screen {
            let weights = targets.sample(None).weights(targets.weight_scale(None)?.as_ref());
            without_slight_columns(matrix, &weights, factors, least_l1)
        } else {
            None
        };
        let is_screened = screened.is_some();
        let narrowed = screened.or_else(|| matrix.without_empty_columns().filter(|_| cluster.is_none()));
        let used = narrowed.as_ref().map(|(_, used)| &used[..]);
        let groups = group_labels(data, plan, family.outputs())?.map(|labels| Groups::new(&labels, factors, used));
        let factors = match &narrowed {
            Some((_, used)) => used.iter().filter_map(|&column| factors.get(column as usize)).copied().collect(),
            None => factors.clone(),
        };
        let job = Self { data, cluster, plan, targets, narrowed, is_screened, factors, groups };
        let (outputs, matrix) = (job.targets.family.outputs(), job.matrix());
        if outputs * matrix.columns() > u32::MAX as usize {
            return Err(Error::Data(format!(
                "{outputs} classes of {} columns are past the limit of 2³² − 1 coefficients",
                matrix.columns()
            )));
        }
        let (rows, columns) = (matrix.rows(), matrix.columns());
        pages::check(size_of::<f64>() * outputs * LEAST_VECTORS * (rows + columns))
            .map_err(|shortage| Error::Data(format!("for a fit of {rows} rows and {columns} columns, {shortage}")))?;
        Ok(job)
    }

    /// The same job under another `least_l1`.
    pub fn screened_by(&self, least_l1: f64) -> Result<Self> {
        Self::new(self.data, self.cluster, self.plan, least_l1)
    }

    fn matrix(&self) -> &Matrix<'a> {
        self.narrowed.as_ref().map_or(self.data.matrix(), |(matrix, _)| matrix)
    }

    /// Whether there are more rows than columns.
    pub fn is_tall(&self) -> bool {
        self.cluster.map_or(self.data.matrix().rows(), |cluster| cluster.census.rows) > self.data.matrix().columns()
    }

    /// All rows or a fold's training rows, under their weighing.
    pub fn rows<'t>(
        &'t self,
        targets: &'t Targets,
        fold: Option<&Fold>,
        weight_scale: Option<WeightScale>,
    ) -> WeightedRows<'t> {
        let (Targets { loss, family, coding, .. }, plan) = (targets, self.plan);
        let weights = targets.sample(fold).weights(weight_scale.as_ref());
        let (parameter, has_intercept, fold) =
            (plan.parameter_of(*loss), targets.has_intercept, fold.map(|fold| fold.number));
        let spec = |origins| TaskSpec {
            loss: *loss,
            parameter,
            has_intercept,
            coding: coding.clone(),
            fold,
            weight_scale,
            origins,
        };
        WeightedRows {
            targets,
            risk_sets: targets.risk_sets(&weights),
            weights,
            on_cluster: self.cluster.map(|cluster| ClusterRows {
                cluster,
                family: &**family,
                spec: spec(cluster.census.column_sample.origins()),
            }),
        }
    }

    /// Opens the device that suits this many runs from 0, each under this many penalties, and does `work` there.
    pub fn at_venue<R>(&self, (runs, points): (usize, usize), work: impl FnOnce(&mut Venue) -> Result<R>) -> Result<R> {
        let (plan, matrix) = (self.plan, self.matrix());
        let (rows, entries) = self.cluster.map_or((matrix.rows(), matrix.entries()), |cluster| cluster.census.largest);
        let workload = Workload {
            rows,
            columns: matrix.columns(),
            entries,
            is_dense: matrix.is_dense(),
            outputs: self.targets.family.outputs(),
            has_l1: points > 1 || plan.penalty(&Extremes::ANY).l1 > 0.0 || plan.has_groups(),
            batch: plan.constants(rows).map(|constants| constants.batch),
            runs,
            points,
            threads: rayon::current_num_threads(),
        };
        let venue = &mut placement::open(plan, (workload, self.targets.family.is_softmax()), self.cluster)?;
        let is_on_own_cpus = matches!(venue.place, Place::Cpu) && self.cluster.is_none();
        if is_on_own_cpus { parallel::with_threads_awake(|| work(venue)) } else { work(venue) }
    }

    /// Fits under each penalty in turn, from the last one's solution, and shows `visit` each result.
    /// It ends early if it is stopped from outside. Returns the GPU's account.
    pub fn run(
        &self,
        WeightedRows { targets, weights, on_cluster, risk_sets }: &WeightedRows,
        (venue, notes): (&mut Venue, &mut Vec<String>),
        (interest, penalties): (Interest, Penalties),
        monitor: &mut Monitor,
        visit: Visit,
    ) -> Result<Option<GpuAccount>> {
        let (plan, Targets { family, labels, offsets, .. }, factors) = (self.plan, targets, &self.factors[..]);
        let local = LocalRows { matrix: self.matrix(), family: &**family, labels, weights, offsets };
        let timed = risk_sets.as_ref().map(|risk_sets| CoxRows { rows: local, risk_sets });
        let source: &dyn ExactRows = match (on_cluster, &timed) {
            (Some(rows), _) => rows,
            (None, Some(rows)) => rows,
            (None, None) => &local,
        };
        // The GPU and the named methods read the slopes. With many columns, their products are the greater bulk.
        let is_lean = matches!(venue.place, Place::Cpu)
            && plan.method == Method::Auto
            && source.shape().has_bulky_margins(family.outputs())
            && 4 * self.matrix().columns() <= self.matrix().rows();
        let task = Task {
            keeps_slopes: !is_lean,
            standardizes: plan.standardize,
            factors,
            originals: self.narrowed.as_ref().map_or(&[], |(_, used)| used),
            only_label: targets.only_label,
            interest,
            groups: self.groups.as_ref(),
            l1_beside_groups: plan.l1.map_or((0.0, 0.0), |l1| (l1.beside(0.0), l1.beside(1.0) - l1.beside(0.0))),
            ..Task::new(source, targets.has_intercept)
        };
        // Unpenalised columns are fitted first, unless a warm start has them and λ_max is not needed.
        let has_share = [plan.l1, plan.group_l1].iter().any(|weight| matches!(weight, Some(L1::ShareOfMax(_))));
        let needs_max = interest > Interest::L1Max || has_share || (plan.l1.is_none() && plan.group_l1.is_none());
        let is_prelude = (0..factors.len()).any(|column| task.spares(column)) && (plan.start.is_empty() || needs_max);
        let prelude = Penalty { l1: f64::INFINITY, ..plan.penalty(&Extremes::ANY) };
        // Of this only the bounds are read, and which weights are 0, so any λ_max will do.
        let form = if is_prelude { prelude } else { penalties(&Extremes::ANY).map_or(prelude, |queue| queue[0]) };
        let (mut extremes, mut queue) = (Extremes::ANY, Ok(Vec::new()));
        let started = monitor.seconds();
        let (problem, mut evaluation) = Problem::new(task, form, |found| {
            (extremes, queue) = (found, penalties(&found));
            queue.as_ref().ok().filter(|_| !is_prelude).map_or(prelude, |queue| queue[0])
        })?;
        let listed = if is_prelude { queue } else { Ok(queue?) };
        let null = (extremes, evaluation.point.intercepts.clone());
        let mut queue = Queue::new(&problem, penalties, listed, null, is_prelude.then_some(prelude), visit);
        (monitor.earlier_passes, monitor.is_on_path) = (monitor.progress.passes, false);
        monitor.count_on_host(problem.columns.passes);
        monitor.allow_for_proof(monitor.seconds() - started);
        // A start does not suit a fold that lacks a class.
        if !plan.start.is_empty() && family.outputs() == self.targets.family.outputs() {
            let start = plan.start.iter().filter_map(|&(place, value)| Some((self.narrow(place)?, value)));
            if !solver::start_from(&problem, &mut evaluation, start, monitor)? {
                notes.push("the warm start is worse on this data than coefficients of 0, so the fit began at 0".into());
            }
        }
        let home = on_cluster.as_ref().map_or(Home::Here(local), Home::Cluster);
        let account = placement::solve(venue, &home, &problem, &mut evaluation, monitor, notes, &mut queue)?;
        queue.close().map(|()| account)
    }

    /// [`Self::run`] on all rows, with a model and a report for each penalty.
    pub fn fits(
        &self,
        venue: &mut Venue,
        interest: Interest,
        penalties: Penalties,
        monitor: &mut Monitor,
    ) -> Result<Vec<Fit>> {
        let (rows, mut fits) = (self.rows(&self.targets, None, self.targets.weight_scale(None)?), Vec::new());
        let (mut notes, mut of_extremes, blank) = (venue.notes.clone(), None, self.blank(&self.targets));
        let account =
            self.run(&rows, (venue, &mut notes), (interest, penalties), monitor, &mut |outcome, monitor| {
                let model = self.model(&blank, &rows, &outcome.evaluation.point);
                if fits.is_empty() && interest == Interest::Telling {
                    of_extremes = notes::of_extremes(&outcome, &model);
                }
                fits.push(Fit { report: report(&outcome, &model, monitor), model });
                Ok(())
            })?;
        notes.extend(of_extremes);
        notes.extend(many_classes(self.data, &self.plan, self.targets.coding.classes.len()));
        if let (Some(label), true) = (self.targets.only_label, self.plan.intercept) {
            notes.push(format!("every label is the same number, {label}, so the intercept alone fits them all"));
        }
        for Fit { report, .. } in &mut fits {
            report.backend_reason.clone_from(&venue.reason);
            report.notes.splice(0..0, notes.iter().cloned());
            if let Some(GpuAccount { adapter, usage }) = &account {
                (report.backend, report.adapter) = (BackendChoice::Gpu, Some(adapter.clone()));
                report.gpu = usage.map(|usage| GpuUsage { host_passes: monitor.host_passes, ..usage });
            }
        }
        Ok(fits)
    }

    /// The place among the problem's coefficients of one of the data's, unless its column was left out.
    fn narrow(&self, place: usize) -> Option<usize> {
        let (columns, Some((_, used))) = (self.data.matrix().columns(), &self.narrowed) else { return Some(place) };
        Some(place / columns * used.len() + used.binary_search(&((place % columns) as u32)).ok()?)
    }

    /// A model of these targets that has no coefficients yet.
    pub fn blank(&self, targets: &Targets) -> Model {
        let blank = Model::new(self.data, targets.loss, self.plan.parameter_of(targets.loss), &targets.coding.classes);
        Model { needs_offsets: targets.has_offsets, ..blank }
    }

    /// That model at a point of a fit to these rows.
    pub fn model(&self, blank: &Model, rows: &WeightedRows, point: &Point) -> Model {
        let (layout, classes) = (Arc::clone(&blank.layout), blank.classes.clone());
        let survival = rows.risk_sets.as_ref().map(|risk_sets| Survival {
            ties: self.plan.ties.unwrap_or(Ties::Efron),
            is_stratified: self.data.strata().is_some(),
            baselines: risk_sets.hazards(&point.margins).baselines(point.intercepts[0]),
        });
        Model { outputs: self.coefficients(point), layout, classes, survival, ..*blank }
    }

    fn coefficients(&self, point: &Point) -> Vec<Coefficients> {
        let used = self.narrowed.as_ref().map(|(_, used)| used);
        let original = |column: u32| used.map_or(column, |used| used[column as usize]);
        let (width, mut intercepts) = (point.width(), point.intercepts.clone());
        self.targets.family.normalise_intercepts(&mut intercepts);
        if self.targets.family.properties().has_risk_sets {
            intercepts.fill(0.0);
        }
        let of_output = |(output, intercept): (usize, &f64)| {
            let count = point.coefficients[output * width..][..width].iter().filter(|&&value| value != 0.0).count();
            let mut lists = (Vec::with_capacity(count), Vec::with_capacity(count));
            lists.extend(point.support(output).map(|(column, value)| (original(column), value)));
            Coefficients { intercept: *intercept, indices: lists.0, values: lists.1 }
        };
        intercepts.par_iter().enumerate().map(of_output).collect()
    }
}

/// As if the fit had run on the CPU, and without the notes that all of a path's fits share.
fn report(outcome: &Outcome, model: &Model, monitor: &Monitor) -> Report {
    let &Outcome { stop, evaluation, extremes: Extremes { l1_max, group_l1_max, .. }, .. } = outcome;
    Report {
        objective: evaluation.objective,
        gap: evaluation.relative_gap(),
        converged: stop == Stop::Converged,
        stop,
        nonzeros: model.outputs.iter().map(|output| output.values.len()).sum(),
        iterations: monitor.progress.iterations,
        passes: monitor.progress.passes,
        solve_seconds: monitor.seconds(),
        phases: monitor.phases(),
        loss: model.loss(),
        l1: evaluation.penalty.l1,
        l2: evaluation.penalty.l2,
        l1_max,
        group_l1: evaluation.penalty.group_l1,
        group_l1_max,
        method: monitor.plan.method,
        backend: BackendChoice::Cpu,
        backend_reason: String::new(),
        adapter: None,
        inner: monitor.inner,
        gpu: None,
        notes: Vec::from_iter(notes::of_stop(outcome, model)),
    }
}
