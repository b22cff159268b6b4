//! An independent dense solver: a barrier method, which shares no idea and no code with ours.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat};
use ndarray::{Array2, Axis};

pub struct Problem<'a> {
    pub features: &'a Array2<f64>,
    /// ±1.
    pub labels: &'a [f64],
    pub intercept: bool,
    pub l1: f64,
    pub l2: f64,
}

impl Problem<'_> {
    fn loss(&self, margins: impl Iterator<Item = f64>) -> f64 {
        let loss = |(z, y): (f64, &f64)| (-y * z).max(0.0) + (-z.abs()).exp().ln_1p();
        margins.zip(self.labels).map(loss).sum::<f64>() / self.labels.len() as f64
    }

    fn penalty(&self, x: impl Iterator<Item = f64>) -> f64 {
        x.map(|x| self.l1 * x.abs() + self.l2 * x * x / 2.0).sum()
    }

    pub fn objective(&self, x: &[f64], intercept: f64) -> f64 {
        let margins = self.features.dot(&ndarray::aview1(x));
        self.loss(margins.iter().map(|margin| margin + intercept)) + self.penalty(x.iter().copied())
    }

    /// The least objective that Newton's method finds as a barrier on ‖x‖₁ fades.
    pub fn optimum(&self) -> f64 {
        let (rows, columns) = self.features.dim();
        let centred = self.features - self.features.mean_axis(Axis(0)).unwrap() * f64::from(self.intercept);
        let scales: Vec<f64> = centred
            .columns()
            .into_iter()
            .map(|a| (a.dot(&a) / rows as f64 + self.l2 + self.l1 * self.l1).sqrt())
            .collect();
        let size = columns + usize::from(self.intercept);
        let a = Mat::from_fn(rows, size, |i, j| if j < columns { centred[(i, j)] / scales[j] } else { 1.0 });
        let (mut u, mut best) = (Col::<f64>::zeros(size), f64::INFINITY);
        for barrier in (1..=15).map(|power| 0.1_f64.powi(power)) {
            // The value and two derivatives of coordinate j's penalty, with the barrier minimised out.
            let smooth = |j: usize, u: f64| {
                let (l1, l2) = (self.l1 / scales[j], self.l2 / (scales[j] * scales[j]));
                let root = barrier.hypot(l1 * u);
                let value = root - barrier * (barrier + root).ln() + l2 * u * u / 2.0;
                [value, (l1 * l1 / (barrier + root) + l2) * u, l1 * l1 * barrier / (root * (barrier + root)) + l2]
            };
            let value = |u: &Col<f64>| {
                self.loss((&a * u).iter().copied()) + (0..columns).map(|j| smooth(j, u[j])[0]).sum::<f64>()
            };
            for _ in 0..60 {
                let margins = &a * &u;
                let miss = Col::from_fn(rows, |i| 1.0 / (1.0 + (self.labels[i] * margins[i]).exp()));
                let mut gradient = a.transpose() * Col::from_fn(rows, |i| -self.labels[i] * miss[i] / rows as f64);
                let mut hessian = a.transpose()
                    * Mat::from_fn(rows, size, |i, j| miss[i] * (1.0 - miss[i]) * a[(i, j)] / rows as f64);
                for j in 0..size {
                    let [_, slope, curvature] = if j < columns { smooth(j, u[j]) } else { [0.0; 3] };
                    gradient[j] += slope;
                    hessian[(j, j)] = (hessian[(j, j)] + curvature) * (1.0 + 1e-14) + 1e-30;
                }
                let step = hessian.partial_piv_lu().solve(&gradient);
                let (now, decrement) = (value(&u), gradient.transpose() * &step);
                let mut trials = (0..50).map(|halvings| &u - &step * 0.5_f64.powi(halvings));
                match trials.find(|trial| value(trial) < now) {
                    Some(trial) if decrement > 0.01 * barrier => u = trial,
                    _ => break,
                }
            }
            best =
                best.min(self.loss((&a * &u).iter().copied()) + self.penalty((0..columns).map(|j| u[j] / scales[j])));
        }
        best
    }
}
