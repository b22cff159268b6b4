//! The loop on a problem that proxqn does not know: log-cosh regression, which shrugs off outliers,
//! under the penalty λ |x|^(3/2).

use proxqn::{FiniteSum, Separable, Settings};

/// fᵢ(x) = log cosh(aᵢ·x − yᵢ).
struct LogCosh(Vec<([f64; 3], f64)>);

impl FiniteSum for LogCosh {
    fn terms(&self) -> usize {
        self.0.len()
    }

    fn dimension(&self) -> usize {
        3
    }

    fn evaluate(&self, batch: &[usize], x: &[f64], gradient: &mut [f64]) -> f64 {
        let add = |(row, label): ([f64; 3], f64)| {
            let miss = row.iter().zip(x).map(|(a, x)| a * x).sum::<f64>() - label;
            gradient.iter_mut().zip(row).for_each(|(sum, a)| *sum += miss.tanh() * a);
            miss.cosh().ln()
        };
        batch.iter().map(|&term| self.0[term]).map(add).sum()
    }
}

struct Bridge(f64);

impl Separable for Bridge {
    fn value(&self, _: usize, x: f64) -> f64 {
        self.0 * x.abs().powf(1.5)
    }

    fn prox(&self, _: usize, x: f64, step: f64) -> f64 {
        let half = 0.75 * self.0 * step;
        (x.abs() / (half + (half * half + x.abs()).sqrt())).powi(2).copysign(x)
    }
}

fn main() -> proxqn::Result<()> {
    // y = 1 − 2 sin t, and every twentieth label is far off.
    let example = |t: f64| ([1.0, t.sin(), t.cos()], 1.0 - 2.0 * t.sin() + if t % 20.0 == 0.0 { 50.0 } else { 0.0 });
    let sum = LogCosh((0..1000).map(f64::from).map(example).collect());
    let minimum = proxqn::minimise(&sum, &Bridge(0.01), &Settings::default())?;
    println!("{} after {:.0} passes, at x = {:.3?}", minimum.stop, minimum.passes, minimum.point);
    Ok(())
}
