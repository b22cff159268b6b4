//! Each gradient estimate against the full gradient: its mean is that, though no single draw is.

use std::ops::ControlFlow;
use std::time::Instant;

use super::{Batch, Estimator, Sampler};
use crate::Synthetic;
use crate::backend::conformance::{Random, Tested, download, gpu};
use crate::backend::{Vectors, cpu::Cpu, gpu::GpuRequest};
use crate::problem::{FiniteSum, LocalRows, Penalty, Problem, Task};
use crate::solver::objective::{Objective, Restricted, State, UserSum};
use crate::solver::settings::Gradient;
use crate::solver::{Monitor, Plan, Progress, Settings};

const ROWS: usize = 40;
const COLUMNS: usize = 12;

fn check_estimators<O: Objective>(mut state: State<O>, anchor: &O::Anchor, draws: usize) {
    let (settings, observer) = (Settings::default(), &mut |_: &Progress| ControlFlow::Continue(()));
    let monitor = &mut Monitor::new(Plan::new(&settings).unwrap(), Instant::now(), observer);
    let (backend, random, length) = (state.backend, &mut Random::new(1), state.len());
    let [earlier, point] = [(); 2].map(|()| random.vector(length, -0.5, 0.5));
    state.use_identity();
    for gradient in [Gradient::Loopless, Gradient::Saga, Gradient::Sega, Gradient::Plain] {
        state.anchor(anchor).unwrap();
        backend.write(&mut state.point, &point);
        state.try_out(false, monitor).unwrap();
        let truth = download(backend, &state.trial.gradient);
        let (mut estimator, mut moments) = (Estimator::new(Sampler::new(0, 0, ROWS)), vec![(0.0, 0.0); length]);
        estimator.batch = Batch::Uniform(4);
        for _ in 0..draws {
            // A step elsewhere first gives the estimator a memory that is neither the anchor's nor the truth.
            state.anchor(anchor).unwrap();
            estimator.restart(gradient, &mut state, anchor, monitor).unwrap();
            backend.write(&mut state.point, &earlier);
            estimator.estimate(&mut state, monitor).unwrap();
            state.try_out(false, monitor).unwrap();
            let optimality = state.measure_trial().unwrap();
            state.accept(optimality);
            backend.write(&mut state.point, &point);
            estimator.estimate(&mut state, monitor).unwrap();
            for ((sum, squares), (found, truth)) in
                moments.iter_mut().zip(download(backend, &state.estimate).iter().zip(&truth))
            {
                (*sum, *squares) = (*sum + (found - truth), *squares + (found - truth).powi(2));
            }
        }
        // Without a bias, the errors add up to a few times the root of their squares.
        assert!(moments.iter().all(|&(sum, squares)| sum.abs() < 4.0 * squares.sqrt()), "{gradient:?}: {moments:?}");

        // While the iterate stays at the reference point, only plain minibatches keep their variance.
        state.try_out(false, monitor).unwrap();
        let optimality = state.measure_trial().unwrap();
        state.accept(optimality);
        (0..200).for_each(|_| estimator.estimate(&mut state, monitor).unwrap());
        let is_exact = download(backend, &state.estimate).iter().zip(&truth).all(|(a, b)| (a - b).abs() < 1e-5);
        assert_eq!(is_exact, gradient != Gradient::Plain, "{gradient:?}");
    }
}

fn check_on<B: Tested>(backend: &B, draws: usize) {
    let data = Synthetic::new(ROWS, COLUMNS, 0.5).generate().unwrap();
    let rows = LocalRows::logistic(data.matrix(), data.labels());
    let (problem, evaluation) =
        Problem::new(Task::new(&rows, true), Penalty::elastic_net(0.01, 0.1), |_| Penalty::elastic_net(0.01, 0.1))
            .unwrap();
    let resident = crate::backend::gpu::Resident::default();
    let linear =
        Restricted::load(backend, &*B::rows(rows, &resident), &problem, problem.columns.all(), true, None).unwrap();
    check_estimators(State::new(backend, linear), &evaluation, draws);
}

#[test]
fn every_estimator_is_unbiased_on_a_matrix() {
    check_on(&Cpu, 4000);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn every_estimator_is_unbiased_on_the_gpu() {
    check_on(&gpu(GpuRequest::default()), 200);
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
    let custom = UserSum::new(&wells, &Penalty::NONE);
    let anchor = custom.anchor_at(vec![0.1; COLUMNS]);
    check_estimators(State::new(&Cpu, custom), &anchor, 2000);
}
