//! The losses of one row, with two derivatives.

use proxqn::Loss;

use super::Oracle;
use super::wide::Wide;

pub const MOST_OUTPUTS: usize = 4;

/// A function of one row's margins.
#[derive(Default)]
pub struct Terms {
    pub value: f64,
    pub slopes: [f64; MOST_OUTPUTS],
    /// With one output, `[0][0]` is the second derivative. With more, the Hessian is the sum over l < k of
    /// `[k][l]` times (eₖ − eₗ)(eₖ − eₗ)ᵀ, in which nothing cancels.
    pub curvatures: [[f64; MOST_OUTPUTS]; MOST_OUTPUTS],
}

/// To its column's coefficient, a wild row that is well fitted is a wall with no curvature before it. So that Newton's
/// method sees the wall, the row's loss gains −`height` · log(1 + `rate` · m), where m is the margin in its favour.
#[derive(Clone, Copy)]
pub struct Wall {
    pub height: f64,
    pub rate: f64,
}

impl Wall {
    /// The value and two derivatives. On the wrong side the term goes on as its tangent.
    fn at(self, margin: f64) -> [f64; 3] {
        let Self { height, rate } = self;
        if margin < 0.0 {
            return [-height * rate * margin, -height * rate, 0.0];
        }
        let slope = rate / (1.0 + rate * margin);
        [-height * (rate * margin).ln_1p(), -height * slope, height * slope * slope]
    }
}

impl Oracle {
    /// A row's loss, unweighted, and without a wild label's constant share.
    pub(super) fn row(&self, row: usize, margins: &[Wide], wall: Option<Wall>) -> Terms {
        let (y, z, mut terms) = (self.labels[row], margins[0].rounded(), Terms::default());
        let excess = || margins[0].minus(y.into());
        let [value, slope, curvature] = match self.loss {
            Loss::Multinomial => return softmax(y as usize, margins, wall),
            Loss::Logistic => {
                let small = (-z.abs()).exp();
                let miss = if y * z > 0.0 { small } else { 1.0 } / (1.0 + small);
                [(-y * z).max(0.0) + small.ln_1p(), -y * miss, small / (1.0 + small).powi(2)]
            }
            Loss::SquaredHinge if y * excess() >= 0.0 => [0.0; 3],
            Loss::SquaredHinge => [excess().powi(2), 2.0 * excess(), 2.0],
            Loss::Squared => [excess().powi(2) / 2.0, excess(), 1.0],
            Loss::Huber if self.is_wild_label(y) => {
                let ([whole, slope, curvature], delta) = (huber(excess(), self.delta), self.delta);
                let value = if -y.signum() * excess() > delta {
                    delta * (self.label_limit - y.signum() * z - delta / 2.0)
                } else {
                    whole - delta * (y.abs() - self.label_limit)
                };
                [value, slope, curvature]
            }
            Loss::Huber => huber(excess(), self.delta),
            Loss::Poisson if y == 0.0 => [z.exp(); 3],
            Loss::Poisson => {
                let log_ratio = margins[0].minus(y.ln().into());
                let growth = log_ratio.exp_m1();
                [y * (growth - log_ratio), y * growth, z.exp()]
            }
            Loss::Gamma => {
                let shortfall = -margins[0].minus(y.ln().into());
                [shortfall.exp_m1() - shortfall, -shortfall.exp_m1(), shortfall.exp()]
            }
            Loss::Tweedie if y == 0.0 => {
                [-1, 0, 1].map(|n| (2.0 - self.power).powi(n) * ((2.0 - self.power) * z).exp())
            }
            Loss::Tweedie => {
                // The mean over the label, to the powers 2 − p and 1 − p.
                let (log_ratio, p) = (margins[0].minus(y.ln().into()), self.power);
                let [up, down] = [2.0 - p, 1.0 - p].map(|power| (power * log_ratio).exp_m1());
                [up / (2.0 - p) - down / (1.0 - p), up - down, (2.0 - p) * (1.0 + up) + (p - 1.0) * (1.0 + down)]
                    .map(|term| term * y.powf(2.0 - p))
            }
            Loss::NegativeBinomial => negative_binomial(y, z, 1.0 / self.theta),
            loss => panic!("the oracle does not know the loss {loss}"),
        };
        (terms.value, terms.slopes[0], terms.curvatures[0][0]) = (value, slope, curvature);
        if let (Some(wall), Some(side)) = (wall, self.flat_side(row)) {
            let [value, slope, curvature] = wall.at(side * z);
            terms.value += value;
            terms.slopes[0] += side * slope;
            terms.curvatures[0][0] += curvature;
        }
        terms
    }

    /// With one output: the sign of the margins towards which the row's loss falls to 0, if there is one.
    pub(super) fn flat_side(&self, row: usize) -> Option<f64> {
        match self.loss {
            Loss::Logistic | Loss::SquaredHinge => Some(self.labels[row]),
            Loss::Poisson | Loss::Tweedie | Loss::NegativeBinomial if self.labels[row] == 0.0 => Some(-1.0),
            _ => None,
        }
    }
}

/// The value and two derivatives at the margin's excess over the label.
pub fn huber(excess: f64, delta: f64) -> [f64; 3] {
    if excess.abs() <= delta {
        [excess * excess / 2.0, excess, 1.0]
    } else {
        [delta * (excess.abs() - delta / 2.0), delta.copysign(excess), 0.0]
    }
}

/// The value and two derivatives, where `size` is 1 / θ.
fn negative_binomial(y: f64, z: f64, size: f64) -> [f64; 3] {
    let softplus = |t: f64| t.max(0.0) + (-t.abs()).exp().ln_1p();
    // The logarithms of 1 + μ / size and of 1 + size / μ.
    let (above, below) = (softplus(z - size.ln()), softplus(size.ln() - z));
    let of_count = if y > 0.0 { y * (below - (size / y).ln_1p()) } else { 0.0 };
    let (success, failure) = ((-below).exp(), (-above).exp());
    [of_count + size * (above - (y / size).ln_1p()), size * success - y * failure, (y + size) * success * failure]
}

fn softmax(own: usize, margins: &[Wide], wall: Option<Wall>) -> Terms {
    let (classes, mut terms) = (0..margins.len(), Terms::default());
    let top = classes.clone().fold(own, |top, k| if margins[k].minus(margins[top]) > 0.0 { k } else { top });
    let (mut odds, mut rest) = ([1.0; MOST_OUTPUTS], 0.0);
    for k in classes.clone().filter(|&k| k != top) {
        odds[k] = margins[k].minus(margins[top]).exp();
        rest += odds[k];
    }
    let chances = odds.map(|odds| odds / (1.0 + rest));
    terms.value = margins[top].minus(margins[own]) + rest.ln_1p();
    for k in classes.clone() {
        (0..k).for_each(|l| terms.curvatures[k][l] = chances[k] * chances[l]);
    }
    for k in classes.filter(|&k| k != own) {
        let [value, slope, curvature] = wall.map_or([0.0; 3], |wall| wall.at(margins[own].minus(margins[k])));
        terms.value += value;
        terms.slopes[k] = chances[k] - slope;
        terms.slopes[own] -= terms.slopes[k];
        terms.curvatures[k.max(own)][k.min(own)] += curvature;
    }
    terms
}
