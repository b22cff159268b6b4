//! A sum with the loop's vectors.

use super::report::Monitor;
use super::sum::{Sum, Vector};
use crate::Result;
use crate::backend::{Backend, FullPass, Optimality, Subproblem};

/// The back end's sums are trusted to this many units of rounding.
pub const TRUSTED_UNITS: f64 = 16.0;

pub struct Stage<'a, S: Sum> {
    pub backend: &'a S::Backend,
    pub sum: S,
    /// The objective at the anchor, which [`Optimality::value`] is counted from.
    pub anchor_objective: f64,
    /// The objective there without what far outliers add to it.
    pub anchor_scale: f64,
    /// The rounding error of a value, however near the anchor it is.
    pub noise: f64,

    /// The iterate x_k.
    pub point: Vector<S>,
    /// x_(k−1).
    pub previous: Vector<S>,
    /// The reference point w.
    pub reference: FullPass<Vector<S>>,
    pub optimality: Optimality,
    /// A candidate for the reference point.
    pub trial: FullPass<Vector<S>>,
    /// The gradient estimate v_k.
    pub estimate: Vector<S>,
    /// D, the diagonal under the correction pairs.
    pub diagonal: Vector<S>,
    /// Room for a correction pair, and scratch space until one is formed.
    pub s: Vector<S>,
    pub y: Vector<S>,
}

impl<'a, S: Sum> Stage<'a, S> {
    pub const EPSILON: f64 = S::Backend::EPSILON;

    pub fn new(backend: &'a S::Backend, sum: S) -> Self {
        let (length, margins) = (sum.coordinates(), sum.margins());
        let vector = || backend.zeros(length);
        let evaluated = || FullPass { point: vector(), margins: backend.zeros(margins), gradient: vector() };
        Self {
            backend,
            sum,
            anchor_objective: 0.0,
            anchor_scale: 0.0,
            noise: 0.0,
            point: vector(),
            previous: vector(),
            reference: evaluated(),
            optimality: Optimality::default(),
            trial: evaluated(),
            estimate: vector(),
            diagonal: vector(),
            s: vector(),
            y: vector(),
        }
    }

    /// The number of coordinates.
    pub fn len(&self) -> usize {
        self.sum.coordinates()
    }

    /// What one reading of this many terms counts for, in passes.
    pub fn passes(&self, terms: usize) -> f64 {
        self.sum.share() * terms as f64 / self.sum.terms() as f64
    }

    /// The objective at the reference point.
    pub fn objective(&self) -> f64 {
        self.anchor_objective + self.optimality.value
    }

    /// What gains and errors are relative to: the objective without what far outliers add to it. Their
    /// share falls too, which must not take all of this.
    pub fn scale(&self) -> f64 {
        const LEAST_SHARE: f64 = 0.01;
        let scale = self.anchor_scale + self.optimality.value;
        if self.anchor_scale < self.anchor_objective { scale.max(LEAST_SHARE * self.anchor_scale) } else { scale }
    }

    /// An estimate of what the tolerance bounds, at the reference point.
    pub fn error(&self) -> f64 {
        self.sum.error(&self.optimality, self.scale()).0
    }

    /// How much of a change in this value of the local objective may be rounding.
    pub fn rounding(&self, value: f64) -> f64 {
        // A long step's loss is a difference, which costs the CPU digits too.
        (TRUSTED_UNITS * Self::EPSILON).max(1e-12) * value.abs() + self.noise
    }

    /// Makes this point the anchor, the iterate and the reference point.
    pub fn anchor(&mut self, anchor: &S::Anchor) {
        S::anchor(self, anchor);
        self.optimality = Optimality::default();
        self.retreat();
    }

    /// Makes the diagonal the identity in the data's own units, as the paper has it.
    pub fn use_identity(&mut self) {
        self.backend.write(&mut self.diagonal, &self.sum.identity());
    }

    /// Judges the anchor, once the diagonal is set.
    pub fn judge_anchor(&mut self) -> Result<()> {
        self.optimality = self.sum.judge_anchor(&mut self.reference, &self.diagonal)?;
        Ok(())
    }

    /// Makes a full pass at the iterate, or at the one before it, into `trial`.
    pub fn evaluate(&mut self, previous: bool, monitor: &mut Monitor) -> Result<Optimality> {
        monitor.count(self.sum.share());
        let point = if previous { &self.previous } else { &self.point };
        self.backend.combine(&mut self.trial.point, 0.0, &[(1.0, point)]);
        self.sum.evaluate(&mut self.trial, &self.diagonal)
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
    pub fn subproblem(&mut self) -> (Subproblem<'_, S::Backend>, &mut Vector<S>) {
        let Self { sum, diagonal, point, estimate, previous, .. } = self;
        (Subproblem { psi: sum.psi(), start: sum.inner_start(), diagonal, point, gradient: estimate }, previous)
    }

    pub fn advance(&mut self) {
        std::mem::swap(&mut self.point, &mut self.previous);
    }
}
