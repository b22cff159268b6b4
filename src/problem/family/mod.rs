//! The losses. One with a single margin is a short file that implements [`ScalarFamily`], and its twin in
//! `shaders/families/`. The rest of the crate sees a [`Family`], which takes a block of rows at a time.

mod huber;
pub mod logistic;
mod poisson;
mod scalar;
pub mod softmax;
mod squared;
mod squared_hinge;
#[cfg(test)]
pub mod tests;

pub use huber::Huber;
pub use logistic::Logistic;
pub use poisson::Poisson;
use scalar::ScalarFamily;
pub use softmax::Softmax;
pub use squared::Squared;
pub use squared_hinge::SquaredHinge;

/// A loss and its first two derivatives in the margin, of one row or of many.
#[derive(Clone, Copy, Debug, Default)]
pub struct Terms<T = f64> {
    pub value: T,
    pub slope: T,
    pub curvature: T,
}

/// Some rows. Here and everywhere, a row's outputs lie side by side.
#[derive(Clone, Copy)]
pub struct Margins<'a> {
    pub labels: &'a [f64],
    pub margins: &'a [f64],
}

/// Which curvature is wanted of each row.
#[derive(Clone, Copy, Debug)]
pub enum HessianWeights {
    /// Each output's own, plus `floor` unless the row is fitted by a margin beyond [`DISTANT`].
    Diagonal { floor: f64 },
    /// The one along the difference of two outputs, or along the only one. `barrier` weighs the
    /// curvature that a long step could meet.
    Between { outputs: (usize, usize), barrier: f64 },
}

/// One coordinate θ of a row's dual point, without the row's weight.
#[derive(Clone, Copy, Debug, Default)]
pub struct DualCoordinate {
    pub slope: f64,
    /// How far θ may move either way and stay in the domain of the loss's conjugate.
    pub to_boundary: f64,
    /// Such a move adds at most its square over this to the row's share of the gap.
    pub curvature: f64,
}

/// A row that is fitted by a margin beyond this has an outlying value, and no ordinary step brings it back.
const DISTANT: f64 = 1e3;

/// What a dual point makes of the rows that are fitted so well that their slopes are at or near 0, on the
/// boundary of the domain. A weight ν adds at most [`Self::SLACK`] ν to a row's share of the gap, for each output.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum BoundaryRule {
    /// They keep their slopes.
    Kept,
    /// No slope is below about ν / margin, as on the central path of an interior-point method. A row with
    /// an outlying value may be what holds the model in place, and this gives it its multiplier.
    Barrier(f64),
    /// A slope is 0 wherever its loss is below about ν. A column that has only such rows, and hardly any
    /// penalty beside its values, has a feasible product
    /// only at slopes of 0.
    Dropped(f64),
}

impl BoundaryRule {
    pub const SLACK: f64 = 4.0;

    /// ν.
    pub fn weight(self) -> f64 {
        match self {
            Self::Kept => 0.0,
            Self::Barrier(weight) | Self::Dropped(weight) => weight,
        }
    }
}

impl DualCoordinate {
    /// This coordinate, or what the fringe makes of it. The loss vanishes as the margin goes toward `recession_sign`,
    /// and it has gone `distance` that way.
    fn under(self, boundary_rule: BoundaryRule, distance: f64, recession_sign: f64) -> Self {
        match boundary_rule {
            BoundaryRule::Barrier(weight) if weight / distance > self.slope.abs() => {
                Self { slope: -recession_sign * weight / distance, to_boundary: weight / distance, curvature: f64::MAX }
            }
            BoundaryRule::Dropped(weight) if self.slope.abs() < weight => Self::default(),
            _ => self,
        }
    }
}

/// What the solver may assume of a loss.
#[derive(Clone, Copy)]
pub struct Properties {
    /// Its labels are classes, and its values pure numbers.
    pub classifies: bool,
    /// It is a negative log-probability, which reaches 0 only at infinite margins.
    pub is_entropy: bool,
    /// Its curvature is the same everywhere.
    pub is_quadratic: bool,
    /// It grows only linearly with a residual, so that a far outlier adds much to it and pulls no harder.
    pub is_robust: bool,
    /// A row's loss can be all but 0 on a whole half-line of margins.
    pub is_one_sided: bool,
    /// A bound on its curvature, if it has one.
    pub most_curvature: Option<f64>,
    /// The WGSL twin's text, and the number that it knows as `respond.parameter`.
    pub shader: (&'static str, f64),
    /// The twin is given each margin less its label, which has more digits in f32.
    pub is_of_residual: bool,
}

/// A loss, unweighted. Every output slice has a number for each margin, but values have one a row.
pub trait Family: Sync {
    /// The margins of a row.
    fn outputs(&self) -> usize;
    fn properties(&self) -> Properties;
    /// The margin that suits a mean label, or for several outputs a class's share.
    fn link(&self, mean: f64) -> f64;

    fn assess(&self, block: Margins, out: Terms<&mut [f64]>);
    /// What [`Self::change`] needs of margins to move from.
    fn prepare(&self, block: Margins, out: Terms<&mut [f64]>);
    /// Turns `steps` of the margins into the changes of the slopes, and gives the rise of each loss
    /// above its tangent. Both keep their digits however small the step.
    fn change(&self, block: Margins, prepared: Terms<&[f64]>, steps: &mut [f64], rises: &mut [f64]);
    /// Multiplies `steps` by each row's Hessian.
    fn tangent(&self, block: Margins, steps: &mut [f64]);
    fn curvatures(&self, block: Margins, bend: HessianWeights) -> Vec<f64>;
    /// Each row's share of the duality gap when its slopes θ are multiplied by s = `scale` < 1:
    /// loss(z) + loss*(sθ) − sθ·z.
    fn dual_slacks(&self, block: Margins, scale: f64, out: &mut [f64]);
    /// One row's dual point. With several outputs it has a coordinate for each rival of the row's class, and
    /// zeros in that class's place.
    fn dual_coordinates(&self, label: f64, margins: &[f64], boundary_rule: BoundaryRule, out: &mut [DualCoordinate]);
    /// The sign of the way in which a margin can go on lowering this label's loss for ever, or 0 if the loss has
    /// a minimum. With several outputs it is that of a rival's margin.
    fn recession_sign(&self, label: f64) -> f64;
}

impl Terms<Vec<f64>> {
    /// Sizes these for the block, and has `fill` fill them.
    pub fn fill(&mut self, block: Margins, fill: impl FnOnce(Margins, Terms<&mut [f64]>)) {
        let Self { value, slope, curvature } = self;
        value.resize(block.labels.len(), 0.0);
        [&mut *slope, &mut *curvature].into_iter().for_each(|field| field.resize(block.margins.len(), 0.0));
        fill(block, Terms { value, slope, curvature });
    }

    /// From this row on.
    pub fn from(&self, row: usize, outputs: usize) -> Terms<&[f64]> {
        let first = row * outputs;
        Terms { value: &self.value[row..], slope: &self.slope[first..], curvature: &self.curvature[first..] }
    }
}

/// Multiplies each row's numbers by its weight. No weights at all stand for ones.
#[inline(always)]
pub fn weigh(numbers: &mut [f64], weights: &[f64]) {
    // A row without weight counts for nothing, even if its loss has overflowed.
    let times = |number: &mut f64, weight: f64| *number = if weight == 0.0 { 0.0 } else { *number * weight };
    if numbers.len() == weights.len() {
        numbers.iter_mut().zip(weights).for_each(|(number, &weight)| times(number, weight));
    } else if !weights.is_empty() {
        let rows = numbers.chunks_mut(numbers.len() / weights.len()).zip(weights);
        rows.for_each(|(row, &weight)| row.iter_mut().for_each(|number| times(number, weight)));
    }
}

/// One output's numbers, out of rows of `outputs`.
pub fn of_output(numbers: &[f64], output: usize, outputs: usize) -> std::borrow::Cow<'_, [f64]> {
    if outputs == 1 { numbers.into() } else { numbers.iter().skip(output).step_by(outputs).copied().collect() }
}

/// The `width` numbers of each of these rows. Of no numbers at all it takes none.
pub fn pick(numbers: &[f64], width: usize, rows: impl Iterator<Item = usize>) -> Vec<f64> {
    match width {
        _ if numbers.is_empty() => Vec::new(),
        1 => rows.map(|row| numbers[row]).collect(),
        _ => rows.flat_map(|row| &numbers[row * width..][..width]).copied().collect(),
    }
}

/// Each row's loss.
pub fn values(loss: &dyn Family, block: Margins) -> Vec<f64> {
    let mut terms = Terms::default();
    terms.fill(block, |block, out| loss.assess(block, out));
    terms.value
}

/// eˣ − 1 − x, with its digits near 0. It levels off past 300.
#[inline(always)]
fn exp_excess(x: f64) -> f64 {
    let decay = crate::simd::exp_negative(-x.abs().min(300.0));
    let series = x * x * (1.0 / 2.0 + x * (1.0 / 6.0 + x * (1.0 / 24.0 + x * (1.0 / 120.0 + x / 720.0))));
    if x.abs() < 1e-2 { series } else { (if x > 0.0 { 1.0 / decay } else { decay }) - 1.0 - x }
}

/// The change and the rise of a loss whose curvature is 1 for steps from `low` to `high`, and else 0.
#[inline(always)]
fn ramp(step: f64, low: f64, high: f64) -> (f64, f64) {
    let (entry, exit) = (high.min(0.0).max(low), step.min(high).max(low));
    (exit - entry, (exit - entry) * (step - 0.5 * (entry + exit)))
}
