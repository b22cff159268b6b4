//! Each gradient estimate against the full gradient: its mean is that, though no single draw is.

use std::ops::ControlFlow;
use std::time::Instant;

use super::custom::Custom;
use super::estimator::{Batch, Estimator};
use super::sampler::Sampler;
use super::settings::Gradient;
use super::sum::Sum;
use super::{Linear, Monitor, Plan, Progress, Settings, Stage};
use crate::Synthetic;
use crate::backend::conformance::{Random, download, gpu};
use crate::backend::{Backend, cpu::Cpu, gpu::Request};
use crate::problem::{FiniteSum, Penalty, Problem, Task};

const ROWS: usize = 40;
const COLUMNS: usize = 12;

fn check_estimators<S: Sum>(mut stage: Stage<S>, anchor: &S::Anchor, draws: usize) {
    let (settings, observer) = (Settings::default(), &mut |_: &Progress| ControlFlow::Continue(()));
    let monitor = &mut Monitor::new(Plan::new(&settings).unwrap(), Instant::now(), observer);
    let (backend, random, length) = (stage.backend, &mut Random::new(1), stage.len());
    let [earlier, point] = [(); 2].map(|()| random.vector(length, -0.5, 0.5));
    stage.use_identity();
    for gradient in [Gradient::Loopless, Gradient::Saga, Gradient::Sega, Gradient::Plain] {
        stage.anchor(anchor);
        backend.write(&mut stage.point, &point);
        stage.evaluate(false, monitor).unwrap();
        let truth = download(backend, &stage.trial.gradient);
        let (mut estimator, mut moments) = (Estimator::new(Sampler::new(0, 0, ROWS)), vec![(0.0, 0.0); length]);
        estimator.batch = Batch::Uniform(4);
        for _ in 0..draws {
            // A step elsewhere first gives the estimator a memory that is neither the anchor's nor the truth.
            stage.anchor(anchor);
            estimator.restart(gradient, &mut stage, anchor, monitor).unwrap();
            backend.write(&mut stage.point, &earlier);
            estimator.estimate(&mut stage, monitor).unwrap();
            let optimality = stage.evaluate(false, monitor).unwrap();
            stage.accept(optimality);
            backend.write(&mut stage.point, &point);
            estimator.estimate(&mut stage, monitor).unwrap();
            for ((sum, squares), (found, truth)) in
                moments.iter_mut().zip(download(backend, &stage.estimate).iter().zip(&truth))
            {
                (*sum, *squares) = (*sum + (found - truth), *squares + (found - truth).powi(2));
            }
        }
        // Without a bias, the errors add up to a few times the root of their squares.
        assert!(moments.iter().all(|&(sum, squares)| sum.abs() < 4.0 * squares.sqrt()), "{gradient:?}: {moments:?}");

        // While the iterate stays at the reference point, only plain minibatches keep their variance.
        let optimality = stage.evaluate(false, monitor).unwrap();
        stage.accept(optimality);
        (0..200).for_each(|_| estimator.estimate(&mut stage, monitor).unwrap());
        let is_exact = download(backend, &stage.estimate).iter().zip(&truth).all(|(a, b)| (a - b).abs() < 1e-5);
        assert_eq!(is_exact, gradient != Gradient::Plain, "{gradient:?}");
    }
}

fn check_on<B: Backend>(backend: &B, draws: usize) {
    let data = Synthetic::new(ROWS, COLUMNS, 0.5).generate().unwrap();
    let (problem, evaluation) =
        Problem::new(Task::logistic(data.matrix(), data.labels(), true), |_| Penalty::elastic_net(0.01, 0.1)).unwrap();
    let linear = Linear::load(backend, &problem, problem.columns.all(), true, None).unwrap();
    check_estimators(Stage::new(backend, linear), &evaluation, draws);
}

#[test]
fn every_estimator_is_unbiased_on_a_matrix() {
    check_on(&Cpu, 4000);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn every_estimator_is_unbiased_on_the_gpu() {
    check_on(&gpu(Request::default()), 200);
}

#[test]
fn every_estimator_is_unbiased_on_a_users_sum() {
    /// fᵢ(x) = Σⱼ cosh(xⱼ − cᵢⱼ).
    struct Wells(Vec<f64>);
    impl FiniteSum for Wells {
        fn terms(&self) -> usize {
            ROWS
        }
        fn dimension(&self) -> usize {
            COLUMNS
        }
        fn evaluate(&self, batch: &[usize], x: &[f64], gradient: &mut [f64]) -> f64 {
            let mut value = 0.0;
            for (term, j) in batch.iter().flat_map(|term| (0..COLUMNS).map(move |j| (term, j))) {
                let miss = x[j] - self.0[term * COLUMNS + j];
                (value, gradient[j]) = (value + miss.cosh(), gradient[j] + miss.sinh());
            }
            value
        }
    }
    let wells = Wells(Random::new(2).vector(ROWS * COLUMNS, -2.0, 2.0));
    let custom = Custom::new(&wells, &Penalty::NONE);
    let anchor = custom.anchor_at(vec![0.1; COLUMNS]);
    check_estimators(Stage::new(&Cpu, custom), &anchor, 2000);
}
