//! An independent judge of any fit, which shares no code and no derivation with the solver.
//!
//! [`Oracle::evaluate`] gives a model's objective from the textbook formulas, with margins in twice f64's precision.
//! [`Oracle::optimum`] is that of the best model that a dense barrier method finds, so it is never below the true
//! optimum. [`Oracle::has_optimum`] tells whether any model attains the infimum.

mod barrier;
mod cox;
mod existence;
mod extras;
mod loss;
mod tests;
mod wide;

use ndarray::{Array2, ArrayView1, Axis};
use proxqn::{L1, Loss, Model, Settings, Ties};

pub use cox::Spell;
pub use extras::Extras;
use extras::Group;
use loss::MOST_OUTPUTS;
use wide::Wide;

/// A cell is wild if it is this many of its column's typical deviations from its centre.
const WILD_CELL: f64 = 1e4;
/// Under Huber's loss, a label is wild if it is this many times the median size, or δ.
const WILD_LABEL: f64 = 1e3;
/// A column is constant up to rounding if its range is within this share of its size.
const CONSTANT: f64 = 16.0 * f64::EPSILON;
/// The error of a margin that is summed in f64, as a share of the sum of its terms' sizes.
const MARGIN_ROUNDING: f64 = 4.0 * f64::EPSILON;

/// A problem, without its rows of weight 0.
pub struct Oracle {
    loss: Loss,
    delta: f64,
    power: f64,
    theta: f64,
    /// The features, and then a column of ones for the intercept.
    cells: Array2<f64>,
    columns: Vec<Column>,
    /// ±1 for two classes, the class's place under the multinomial loss, and otherwise as given.
    labels: Vec<f64>,
    /// Each is empty unless the problem has them.
    offsets: Vec<f64>,
    spells: Vec<Spell>,
    groups: Vec<Group>,
    is_efron: bool,
    /// They add up to 1 for each target.
    weights: Vec<f64>,
    outputs: usize,
    intercept: bool,
    /// The size beyond which a label is wild.
    label_limit: f64,
}

/// The penalty and bounds of a column's coefficients, in the data's units, and the column's robust statistics.
#[derive(Clone)]
struct Column {
    l1: f64,
    l2: f64,
    /// What multiplies a coefficient in the penalties, and whether a group's norm penalises it.
    unit: f64,
    is_grouped: bool,
    lower: f64,
    upper: f64,
    /// Whether the coefficient stays 0: the column is all 0, or repeats the intercept, or is an absent intercept's.
    is_held: bool,
    /// The median, or 0 if there is no intercept to absorb it.
    centre: f64,
    /// The lower quartile of the distances from the centre that are not 0.
    deviation: f64,
}

impl Column {
    fn is_unpenalised(&self) -> bool {
        self.l1 + self.l2 == 0.0 && !self.is_grouped
    }

    fn is_wild(&self, cell: f64) -> bool {
        (cell - self.centre).abs() > WILD_CELL * self.deviation
    }
}

/// A model: a row for each output, with its coefficients and then its intercept.
type Point = Array2<f64>;

/// What a model scores. The first three differ only under Huber's loss with a wild label.
#[derive(Clone, Copy, Debug)]
pub struct Value {
    pub objective: f64,
    /// The objective less the wild labels' constant share, so that two models' difference does not cancel.
    pub reduced: f64,
    /// The objective with no wild label's loss counted beyond the limit, against which an error is measured.
    pub ordinary: f64,
    /// How far the objective may move if its margins are summed in plain f64.
    pub rounding: f64,
}

impl Oracle {
    /// The settings must give both penalties as numbers. The loss is logistic unless they name one.
    pub fn new(features: &Array2<f64>, labels: &[f64], weights: Option<&[f64]>, settings: &Settings) -> Self {
        Self::with_extras(features, labels, weights, &Extras::default(), settings)
    }

    pub fn with_extras(
        features: &Array2<f64>,
        labels: &[f64],
        weights: Option<&[f64]>,
        extras: &Extras,
        settings: &Settings,
    ) -> Self {
        assert!(!settings.balance_classes, "the oracle takes class weights only as row weights");
        let weight = |row: usize| weights.map_or(1.0, |weights| weights[row]);
        let kept = Vec::from_iter((0..labels.len()).filter(|&row| weight(row) > 0.0));
        let total = Wide::sum(kept.iter().map(|&row| weight(row)));
        let weights = Vec::from_iter(kept.iter().map(|&row| weight(row) / total));
        let features = features.select(Axis(0), &kept);

        let (loss, delta) = (settings.loss.unwrap_or(Loss::Logistic), settings.delta.unwrap_or(1.0));
        let mut classes = sorted(kept.iter().map(|&row| labels[row]));
        classes.dedup();
        let encode = |label: f64| match loss {
            Loss::Logistic | Loss::SquaredHinge if label == classes[0] => -1.0,
            Loss::Logistic | Loss::SquaredHinge => 1.0,
            Loss::Multinomial => classes.partition_point(|&class| class < label) as f64,
            _ => label,
        };
        let labels = Vec::from_iter(kept.iter().map(|&row| encode(labels[row])));
        let outputs = if loss == Loss::Multinomial { classes.len() } else { 1 };
        assert!(outputs <= MOST_OUTPUTS, "the oracle takes at most {MOST_OUTPUTS} classes");
        let label_limit = WILD_LABEL * sorted(labels.iter().map(|y| y.abs()))[(labels.len() - 1) / 2].max(delta);

        let describe = |(place, cells)| describe(cells, &weights, place, settings);
        let mut columns = Vec::from_iter(features.columns().into_iter().enumerate().map(describe));
        let (intercept, lower, upper) = (settings.intercept, f64::NEG_INFINITY, f64::INFINITY);
        let (intercept, unit, is_grouped) = (intercept && loss != Loss::Cox, 1.0, false);
        columns.push(Column {
            l1: 0.0,
            l2: 0.0,
            unit,
            is_grouped,
            lower,
            upper,
            is_held: !intercept,
            centre: 0.0,
            deviation: 1.0,
        });
        let cells = Array2::from_shape_fn((kept.len(), columns.len()), |at| *features.get(at).unwrap_or(&1.0));
        let [power, theta] =
            [("power", 1.5), ("theta", 1.0)].map(|(name, usual)| *settings.loss_parameters.get(name).unwrap_or(&usual));
        let (offsets, spells, groups, is_efron) = (vec![], vec![], vec![], settings.ties != Some(Ties::Breslow));
        let plain = Self {
            loss,
            delta,
            power,
            theta,
            cells,
            columns,
            labels,
            offsets,
            spells,
            groups,
            is_efron,
            weights,
            outputs,
            intercept,
            label_limit,
        };
        plain.extended(extras, &kept, settings)
    }

    pub fn evaluate(&self, model: &Model) -> Value {
        let mut point = Point::zeros((model.intercepts().len(), model.features() + 1));
        model.coefficients().for_each(|(place, x)| point[(place / model.features(), place % model.features())] = x);
        point.column_mut(model.features()).assign(&ndarray::aview1(&model.intercepts()));
        self.value(&point.into_shape_with_order(self.origin().dim()).unwrap())
    }

    /// Whether the model leaves at 0 each constant column whose coefficient a penalty in the data's units does not fix.
    pub fn leaves_constants_out(&self, model: &Model, standardize: bool) -> bool {
        let mut used = model.coefficients().map(|(place, _)| &self.columns[place % model.features()]);
        !used.any(|column| column.is_held && (standardize || column.is_unpenalised()))
    }

    pub fn optimum(&self) -> Value {
        self.value(&self.minimise())
    }

    /// The value of the model that is an intercept alone.
    pub fn baseline(&self) -> Value {
        self.value(&self.intercept_alone())
    }

    fn origin(&self) -> Point {
        Point::zeros((self.outputs, self.columns.len()))
    }

    /// Each row's margins, one for each output.
    fn margins(&self, point: &Point) -> Vec<Wide> {
        let mut margins = Vec::with_capacity(self.labels.len() * self.outputs);
        for (number, row) in self.cells.rows().into_iter().enumerate() {
            let products = point.rows().into_iter().map(|x| Wide::dot(row.as_slice().unwrap(), x.as_slice().unwrap()));
            margins.extend(products.map(|product| self.offsets.get(number).map_or(product, |&own| product.plus(own))));
        }
        margins
    }

    fn value(&self, point: &Point) -> Value {
        let penalty = Wide::sum(point.indexed_iter().map(|((_, place), x)| {
            let Column { l1, l2, .. } = self.columns[place];
            l1 * x.abs() + l2 * x * x / 2.0
        }));
        let penalty = penalty + Wide::sum(self.groups.iter().map(|group| group.term(point)));
        let (margins, mut sizes) = (self.margins(point), self.cells.abs().dot(&point.abs().t()));
        sizes.iter_mut().zip(&self.offsets).for_each(|(size, offset)| *size += offset.abs());
        if self.loss == Loss::Cox {
            let (rows, _) = self.partial_likelihood(&margins);
            let objective = penalty + Wide::sum(rows.iter().map(|row| row.value));
            // An event's term is a difference of margins and of logarithms of weights, however small it is.
            let errors = rows
                .iter()
                .zip(&sizes)
                .zip(&self.weights)
                .map(|((row, size), weight)| (row.slopes[0].abs() + weight) * (size + 1.0 - weight.ln()));
            return Value {
                objective,
                reduced: objective,
                ordinary: objective,
                rounding: MARGIN_ROUNDING * errors.sum::<f64>(),
            };
        }
        let mut sums = [penalty, penalty, penalty, 0.0].map(Wide::from);
        for (row, margins) in margins.chunks(self.outputs).enumerate() {
            let (label, reduced) = (self.labels[row], self.row(row, margins, None).value);
            let (whole, ordinary) = if self.is_wild_label(label) {
                let whole = loss::huber(margins[0].minus(label.into()), self.delta)[0];
                (whole, whole.min(self.delta * self.label_limit))
            } else {
                (reduced, reduced)
            };
            // The loss moves most if the row's own class's margin errs one way, and the others' the other way.
            let moved = |sign: f64| {
                let error = |k: usize| if k == label as usize { sign } else { -sign } * sizes[(row, k)];
                let margins = Vec::from_iter((0..self.outputs).map(|k| margins[k].plus(MARGIN_ROUNDING * error(k))));
                (self.row(row, &margins, None).value - reduced).abs()
            };
            for (sum, term) in sums.iter_mut().zip([whole, reduced, ordinary, moved(1.0).max(moved(-1.0))]) {
                *sum = sum.plus(self.weights[row] * term);
            }
        }
        let [objective, reduced, ordinary, rounding] = sums.map(Wide::rounded);
        Value { objective, reduced, ordinary, rounding }
    }

    fn is_wild_label(&self, label: f64) -> bool {
        self.loss == Loss::Huber && label.abs() > self.label_limit
    }
}

fn describe(cells: ArrayView1<f64>, weights: &[f64], place: usize, settings: &Settings) -> Column {
    let (Some(L1::Value(l1)), Some(l2)) = (settings.l1, settings.l2) else { panic!("give both penalties as numbers") };
    let ordered = sorted(cells.iter().copied());
    let (least, median, most) = (ordered[0], ordered[(ordered.len() - 1) / 2], ordered[ordered.len() - 1]);
    let is_constant = most - least <= CONSTANT * most.abs();
    let has_intercept = settings.intercept || settings.loss == Some(Loss::Cox);
    let centre = if has_intercept { median } else { 0.0 };
    let distances = sorted(cells.iter().map(|cell| (cell - centre).abs()).filter(|&distance| distance > 0.0));
    let deviation = if is_constant { most.abs() } else { distances[(distances.len() - 1) / 4] };

    // Measured from the heaviest row, the mean is within √n standard deviations of 0, so little cancels.
    let origin = cells[(0..weights.len()).max_by(|&a, &b| weights[a].total_cmp(&weights[b])).unwrap()];
    let mean = |term: &dyn Fn(f64) -> f64| Wide::sum(cells.iter().zip(weights).map(|(a, w)| w * term(a - origin)));
    let offset = mean(&|cell| cell);
    let unit = if settings.standardize && !is_constant { mean(&|cell| (cell - offset).powi(2)).sqrt() } else { 1.0 };

    let (factor, lower, upper) = (settings.penalty_factors.get(place).unwrap_or(&1.0), settings.lower, settings.upper);
    let is_held = lower == upper || (is_constant && (has_intercept || most == 0.0));
    Column {
        l1: factor * l1 * unit,
        l2: factor * l2 * unit * unit,
        unit,
        is_grouped: false,
        lower,
        upper,
        is_held,
        centre,
        deviation,
    }
}

fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values
}
