//! Awkward problems with one or two wild faults each, under every loss and option.

use std::fmt;

use ndarray::Axis;
use proxqn::{BackendChoice, FeatureGroups, L1, Loss, Settings, Ties};
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::awkward::Awkward;
use crate::losses::{Case, LOSSES};
use crate::oracle::Spell;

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
        Self::under(LOSSES[seed as usize % LOSSES.len()], seed, backend)
    }

    /// One under any loss, with any of offsets, groups and several targets.
    pub fn with_extras(seed: u64, backend: BackendChoice) -> Self {
        let losses =
            [&LOSSES[..], &[Loss::Gamma, Loss::Tweedie, Loss::NegativeBinomial, Loss::Cox, Loss::Cox]].concat();
        let (loss, random) = (losses[seed as usize % losses.len()], &mut Xoshiro256PlusPlus::seed_from_u64(seed));
        let mut wild = Self::under(loss, seed, backend);
        let Case { table, extras, settings, row_weights } = &mut wild.case;
        let (rows, columns) = table.features.dim();
        match loss {
            Loss::Tweedie => {
                settings.loss_parameters.extend([("power".into(), *[1.01, 1.5, 1.99].choose(random).unwrap())])
            }
            Loss::NegativeBinomial => {
                settings.loss_parameters.extend([("theta".into(), *[1e-3, 1.0, 30.0].choose(random).unwrap())])
            }
            Loss::Cox => {
                let (strata, late, censored) =
                    (random.random_range(1..4), random.random_bool(0.5), random.random_range(0.0..0.9));
                let first = row_weights.iter().position(|&weight| weight > 0.0);
                table.labels.iter_mut().for_each(|time| *time = time.abs());
                let spell = |(row, stop): (usize, &f64)| Spell {
                    start: if late { (stop * random.random_range(-0.5..0.99_f64)).floor().max(0.0) } else { 0.0 },
                    is_event: Some(row) == first || !random.random_bool(censored),
                    stratum: random.random_range(0..strata),
                };
                extras.spells = table.labels.iter().enumerate().map(spell).collect();
                settings.ties = Some(*[Ties::Efron, Ties::Breslow].choose(random).unwrap());
            }
            _ => {}
        }
        if loss != Loss::Multinomial && random.random() {
            let (level, spread) =
                (*[0.0, 0.0, -8.0, 20.0].choose(random).unwrap(), *[0.1, 1.0, 4.0].choose(random).unwrap());
            let level = if settings.intercept { level } else { 0.0 };
            extras.offsets = (0..rows).map(|_| level + spread * random.random_range(-1.0..1.0)).collect();
        }
        // A second target has the first one's labels, with some rows' moved on by one.
        if is_regression(loss)
            && wild.faults.iter().all(|fault| !matches!(fault, Fault::ZeroWeights | Fault::WildLabel))
            && random.random_bool(0.3)
        {
            let label = |row: usize| table.labels[(row + usize::from(row > 0 && random.random_bool(0.3))) % rows];
            extras.targets = vec![(0..rows).map(label).collect()];
        }
        if random.random() {
            let count = random.random_range(1..=columns);
            settings.groups =
                Some(FeatureGroups::Listed((0..columns).map(|_| random.random_range(0..count)).collect()));
            settings.group_l1 = Some(L1::Value(table.l1 + table.l2));
            settings.l1 = Some(L1::Value(table.l1 * f64::from(random.random_bool(0.4))));
            (settings.lower, settings.upper) =
                (if settings.lower == 0.0 { 0.0 } else { f64::NEG_INFINITY }, f64::INFINITY);
        }
        wild
    }

    pub fn has_wild_cells(&self) -> bool {
        self.faults.contains(&Fault::WildCells)
    }

    fn under(loss: Loss, seed: u64, backend: BackendChoice) -> Self {
        use Fault::*;
        let random = &mut Xoshiro256PlusPlus::seed_from_u64(seed ^ 0x7769_6c64 << 32);
        let (rows, columns) = match random.random_range(0..16) {
            0 | 1 => (random.random_range(4..12), random.random_range(1..5)),
            2 => (random.random_range(10..25), random.random_range(25..45)),
            3 => (random.random_range(1500..3000), random.random_range(1..4)),
            _ => (random.random_range(30..250), random.random_range(2..14)),
        };
        // The oracle lists each of Cox's risk sets.
        let table = Awkward::with_shape(random, if loss == Loss::Cox { rows.min(70) } else { rows }, columns);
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
    matches!(loss, Loss::Squared | Loss::Huber | Loss::Gamma) || may_be_zero(loss)
}

/// Whether its labels are counts or amounts, of which 0 is the least.
fn may_be_zero(loss: Loss) -> bool {
    matches!(loss, Loss::Poisson | Loss::Tweedie | Loss::NegativeBinomial)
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
        let Case { table: Awkward { features, labels, l1, l2, .. }, row_weights, settings, .. } = case;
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
            Self::WildLabel if may_be_zero(loss) || loss == Loss::Gamma => {
                labels[row] = wild_number(random).abs().round()
            }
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
                let row = if may_be_zero(loss) { row.max(1) } else { row };
                if may_be_zero(loss) {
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
        let Self { seed, faults, case: Case { table, settings, extras, .. }, .. } = self;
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
            (!extras.offsets.is_empty(), "offsets"),
            (!extras.targets.is_empty(), "two targets"),
            (settings.groups.is_some(), "groups"),
        ];
        options.iter().filter(|(applies, _)| *applies).try_for_each(|(_, name)| write!(formatter, ", {name}"))
    }
}
