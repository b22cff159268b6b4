//! Awkward problems with one or two wild faults each, under every loss and option.

use std::fmt;

use ndarray::Axis;
use proxqn::{BackendChoice, L1, Loss, Settings};
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::awkward::Awkward;
use crate::losses::{Case, LOSSES};

/// In the order in which they are applied.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    WildCells,
    WildLabel,
    UnevenWeights,
    NearlyConstant,
    QuasiSeparation,
    SparedColumns,
    NoPenalty,
    BadStart,
    ZeroWeights,
}

pub struct Wild {
    pub case: Case,
    /// The table's [`Awkward::cancellation`] under the rows' weights, and without the faults that would hide it.
    pub cancellation: f64,
    seed: u64,
    faults: Vec<Fault>,
}

impl Wild {
    pub fn new(seed: u64, backend: BackendChoice) -> Self {
        use Fault::*;
        let random = &mut Xoshiro256PlusPlus::seed_from_u64(seed ^ 0x7769_6c64 << 32);
        let (rows, columns) = match random.random_range(0..16) {
            0 | 1 => (random.random_range(4..12), random.random_range(1..5)),
            2 => (random.random_range(10..25), random.random_range(25..45)),
            3 => (random.random_range(1500..3000), random.random_range(1..4)),
            _ => (random.random_range(30..250), random.random_range(2..14)),
        };
        let (table, loss) = (Awkward::with_shape(random, rows, columns), LOSSES[seed as usize % LOSSES.len()]);
        let (tame, mut case) = (table.clone(), Case::with_table(table, loss, random, backend));

        let outlier = if is_regression(loss) { WildLabel } else { WildCells };
        let kinds = [
            WildCells,
            WildCells,
            outlier,
            UnevenWeights,
            NearlyConstant,
            QuasiSeparation,
            SparedColumns,
            NoPenalty,
            BadStart,
            ZeroWeights,
        ];
        let mut faults = Vec::from_iter((0..random.random_range(1..=2)).map(|_| *kinds.choose(random).unwrap()));
        faults.sort();
        faults.dedup();
        faults.iter().for_each(|fault| fault.apply(&mut case, random));
        let weights = Vec::from_iter(case.row_weights.iter().copied().filter(|&weight| weight > 0.0));
        let cancellation = tame.weighted_cancellation(&weights);
        Self { case, cancellation, seed, faults }
    }
}

fn is_regression(loss: Loss) -> bool {
    matches!(loss, Loss::Squared | Loss::Huber | Loss::Poisson)
}

/// A sentinel code, a fill value, or any size from 10³ to 10³⁷, with either sign.
pub fn wild_number(random: &mut Xoshiro256PlusPlus) -> f64 {
    let any = 10_f64.powf(random.random_range(3.0..37.0));
    [999_999_999.0, 1e16, 1e20, 9.97e36, any, any, any, any].choose(random).unwrap() * sign(random)
}

fn sign(random: &mut Xoshiro256PlusPlus) -> f64 {
    if random.random() { 1.0 } else { -1.0 }
}

impl Fault {
    fn apply(self, case: &mut Case, random: &mut Xoshiro256PlusPlus) {
        let Case { table: Awkward { features, labels, l1, l2, .. }, row_weights, settings } = case;
        let ((rows, columns), loss) = (features.dim(), settings.loss.unwrap());
        let (row, column) = (random.random_range(0..rows), random.random_range(0..columns));
        // The first row is special to anything that measures from it.
        let row = if random.random_bool(0.2) { 0 } else { row };
        let mut spare = |column: usize| {
            settings.penalty_factors.resize(columns, 1.0);
            settings.penalty_factors[column] = 0.0;
        };
        match self {
            // Each is in a row of its own, but two may share a column.
            Self::WildCells => {
                for next in 0..*[1, 1, 1, 2, 3].choose(random).unwrap() {
                    features[((row + next) % rows, random.random_range(0..columns))] = wild_number(random);
                }
            }
            Self::WildLabel if loss == Loss::Poisson => labels[row] = wild_number(random).abs().round(),
            Self::WildLabel => labels[row] = wild_number(random),
            Self::UnevenWeights if random.random() => {
                row_weights[row] *= 10_f64.powf(random.random_range(4.0..16.0) * sign(random));
            }
            Self::UnevenWeights => {
                let decades = random.random_range(2.0..10.0);
                row_weights.iter_mut().for_each(|w| *w = 10_f64.powf(random.random_range(-decades..decades)));
            }
            Self::NearlyConstant => {
                let level = *[1.0, 1.0, 100.0, -0.3, 1.7e9].choose(random).unwrap();
                for cell in features.column_mut(column) {
                    let parts: [f64; 3] = std::array::from_fn(|_| random.random_range(0.1..1.0));
                    *cell = level * parts.iter().map(|part| part / parts.iter().sum::<f64>()).sum::<f64>();
                }
                if random.random_bool(0.3) {
                    spare(column);
                }
                settings.standardize |= random.random_bool(0.5);
            }
            // The column marks some rows of one class, or some whose count is 0.
            Self::QuasiSeparation => {
                let row = if loss == Loss::Poisson { row.max(1) } else { row };
                if loss == Loss::Poisson {
                    labels[row] = 0.0;
                }
                let (share, mark) = (random.random_range(0.0..0.5), *[1.0, 1.0, -1.0, 250.0].choose(random).unwrap());
                for (other, cell) in features.column_mut(column).indexed_iter_mut() {
                    let is_marked = other == row || (labels[other] == labels[row] && random.random_bool(share));
                    *cell = if is_marked { mark } else { 0.0 };
                }
                if random.random() {
                    spare(column);
                }
            }
            Self::SparedColumns => (0..columns).filter(|&j| j == column || random.random_bool(0.2)).for_each(spare),
            Self::NoPenalty => (*l1, *l2, settings.l1, settings.l2) = (0.0, 0.0, Some(L1::Value(0.0)), Some(0.0)),
            Self::BadStart => {
                let mut classes = labels.clone();
                classes.sort_by(f64::total_cmp);
                classes.dedup();
                let places = columns * if loss == Loss::Multinomial { classes.len() } else { 1 };
                let decades = *[1.0, 3.0, 10.0, 100.0].choose(random).unwrap();
                for place in 0..places {
                    if place == column || random.random_bool(0.5) {
                        settings.start.push((place, sign(random) * 10_f64.powf(random.random_range(-1.0..decades))));
                    }
                }
                // The start may come from data in which a column was in use.
                if random.random_bool(0.3) {
                    features.column_mut(column).fill(0.0);
                }
            }
            // The rows are added ones, so that every class keeps some weight.
            Self::ZeroWeights => {
                let mut order = Vec::from_iter((0..rows).map(|row| (row, row_weights[row])));
                order.insert(row, (row, 0.0));
                for _ in 0..*[0, 2, rows / 2].choose(random).unwrap() {
                    order.insert(random.random_range(0..=order.len()), (random.random_range(0..rows), 0.0));
                }
                let sources: Vec<usize>;
                (sources, *row_weights) = order.into_iter().unzip();
                *features = features.select(Axis(0), &sources);
                *labels = sources.iter().map(|&source| labels[source]).collect();
                for row in (0..labels.len()).filter(|&row| row_weights[row] == 0.0) {
                    for _ in 0..random.random_range(0..=columns) {
                        features[(row, random.random_range(0..columns))] = wild_number(random);
                    }
                    if random.random_bool(0.3) {
                        labels[row] = wild_number(random);
                    }
                }
            }
        }
    }
}

impl fmt::Display for Wild {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seed, faults, case: Case { table, settings, .. }, .. } = self;
        let Settings { loss, backend, intercept, standardize, lower, upper, penalty_factors, .. } = settings;
        let ((rows, columns), Awkward { l1, l2, .. }) = (table.features.dim(), table);
        write!(formatter, "seed {seed}, {backend}, {faults:?}, {} {rows}×{columns}", loss.unwrap())?;
        write!(formatter, ", l1 {l1:.0e}, l2 {l2:.0e}")?;
        let options = [
            (table.is_sparse, "sparse"),
            (!intercept, "no intercept"),
            (*standardize, "standardised"),
            (lower.is_finite(), "lower bound"),
            (upper.is_finite(), "upper bound"),
            (!penalty_factors.is_empty(), "factors"),
            (penalty_factors.contains(&0.0), "a factor of 0"),
        ];
        options.iter().filter(|(applies, _)| *applies).try_for_each(|(_, name)| write!(formatter, ", {name}"))
    }
}
