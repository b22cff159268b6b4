//! The vectors that the loop keeps.

use super::seam::{Baseline, Objective, Vector};
use crate::backend::{FullPass, Minibatches, Optimality, Subproblem, Vectors};
use crate::solver::report::Monitor;
use crate::{Error, Remedy, Result};

/// The back end's sums are trusted to this many units of rounding.
pub const TRUSTED_UNITS: f64 = 16.0;

/// An objective with the iterate, the reference point and the other vectors of the loop on it.
pub struct State<'a, O: Objective> {
    pub backend: &'a O::Device,
    pub objective: O,
    pub baseline: Baseline,

    /// The iterate x_k.
    pub point: Vector<O>,
    /// The iterate x_(k−1), until the next step is written here.
    pub previous: Vector<O>,
    /// The reference point w.
    pub reference: FullPass<Vector<O>>,
    /// How far the reference point is from optimal.
    pub optimality: Optimality,
    /// A candidate for the reference point.
    pub trial: FullPass<Vector<O>>,
    /// The gradient estimate v_k.
    pub estimate: Vector<O>,
    /// D, the diagonal under the correction pairs.
    pub diagonal: Vector<O>,
    /// The latest correction pair: a step, and the change of the gradient along it.
    pub s: Vector<O>,
    pub y: Vector<O>,
    /// A vector for any part of the loop to use within one call.
    pub scratch: Vector<O>,
}

impl<'a, O: Objective> State<'a, O> {
    pub fn new(backend: &'a O::Device, objective: O) -> Self {
        let (length, margins) = (objective.coordinates(), objective.margins());
        let vector = || backend.zeros(length);
        let evaluated = || FullPass::new(backend, length, margins);
        Self {
            backend,
            objective,
            baseline: Baseline::default(),
            point: vector(),
            previous: vector(),
            reference: evaluated(),
            optimality: Optimality::default(),
            trial: evaluated(),
            estimate: vector(),
            diagonal: vector(),
            s: vector(),
            y: vector(),
            scratch: vector(),
        }
    }

    /// The number of coordinates.
    pub fn len(&self) -> usize {
        self.objective.coordinates()
    }

    /// What one reading of this many terms counts for, in passes.
    pub fn passes(&self, terms: usize) -> f64 {
        self.objective.share() * terms as f64 / self.objective.terms() as f64
    }

    /// The objective at the reference point.
    pub fn value(&self) -> f64 {
        self.baseline.objective + self.optimality.value
    }

    /// What gains and errors are relative to: the objective without what far outliers add to it. Their
    /// share falls too, which must not take all of this.
    pub fn scale(&self) -> f64 {
        const LEAST_SHARE: f64 = 0.01;
        let scale = self.baseline.scale + self.optimality.value;
        if self.baseline.scale < self.baseline.objective { scale.max(LEAST_SHARE * self.baseline.scale) } else { scale }
    }

    /// An estimate of what the tolerance bounds, at the reference point.
    pub fn error(&self) -> f64 {
        self.objective.error(&self.optimality, self.scale()).0
    }

    /// How much of a change in this value of the local objective may be rounding.
    pub fn rounding(&self, value: f64) -> f64 {
        // A long step's loss is a difference, which costs the CPU digits too.
        (TRUSTED_UNITS * self.objective.epsilon()).max(1e-12) * value.abs() + self.baseline.noise
    }

    /// Makes this point the anchor, the iterate and the reference point.
    pub fn anchor(&mut self, anchor: &O::Anchor) -> Result<()> {
        self.baseline = self.objective.set_anchor(anchor, &mut self.reference)?;
        self.optimality = Optimality::default();
        self.retreat();
        Ok(())
    }

    /// Makes the diagonal the identity in the data's own units, as the paper has it.
    pub fn use_identity(&mut self) {
        self.backend.write(&mut self.diagonal, &self.objective.identity());
    }

    /// Measures how far the anchor is from optimal, once the diagonal is set.
    pub fn measure_anchor(&mut self) -> Result<()> {
        self.optimality = self.objective.optimality(&self.reference, &self.diagonal)?;
        Ok(())
    }

    /// Makes a full pass at the iterate, or at the one before it, into `trial`.
    pub fn try_out(&mut self, previous: bool, monitor: &mut Monitor) -> Result<()> {
        monitor.count(self.objective.share());
        let point = if previous { &self.previous } else { &self.point };
        self.backend.combine(&mut self.trial.point, 0.0, &[(1.0, point)]);
        self.objective.full_pass(&mut self.trial)
    }

    /// Measures how far the trial point is from optimal.
    pub fn measure_trial(&self) -> Result<Optimality> {
        self.objective.optimality(&self.trial, &self.diagonal)
    }

    /// The subproblem that would follow if the trial point were accepted.
    pub fn subproblem_at_trial(&self) -> Subproblem<'_, O::Device> {
        let FullPass { point, gradient, .. } = &self.trial;
        Subproblem { psi: self.objective.psi(), start: None, diagonal: &self.diagonal, point, gradient }
    }

    /// Makes the trial point the reference point.
    pub fn accept(&mut self, optimality: Optimality) {
        std::mem::swap(&mut self.reference, &mut self.trial);
        self.optimality = optimality;
    }

    /// Takes the iterate back to the reference point.
    pub fn retreat(&mut self) {
        self.backend.combine(&mut self.point, 0.0, &[(1.0, &self.reference.point)]);
    }

    /// Sets `s` and `y` to the changes of point and gradient from the reference to the trial point.
    pub fn form_secant_pair(&mut self) {
        let (old, new) = (&self.reference, &self.trial);
        self.backend.combine(&mut self.s, 0.0, &[(1.0, &new.point), (-1.0, &old.point)]);
        self.backend.combine(&mut self.y, 0.0, &[(1.0, &new.gradient), (-1.0, &old.gradient)]);
    }

    /// The subproblem at the iterate, and the place for its solution until [`Self::advance`].
    pub fn subproblem(&mut self) -> (Subproblem<'_, O::Device>, &mut Vector<O>) {
        let Self { objective, diagonal, point, estimate, previous, .. } = self;
        (
            Subproblem { psi: objective.psi(), start: objective.inner_start(), diagonal, point, gradient: estimate },
            previous,
        )
    }

    /// Makes that solution the iterate.
    pub fn advance(&mut self) {
        std::mem::swap(&mut self.point, &mut self.previous);
    }
}

/// The sums over a few terms, for a method that cannot do without them.
pub fn minibatches<O: Objective>(objective: &mut O) -> Result<&mut dyn Minibatches<O::Device>> {
    let reason = || format!("a minibatch would cost a cluster as much as a whole pass; {}", Remedy::UseAutoMethod);
    objective.minibatches().ok_or_else(|| Error::Setting(reason()))
}
