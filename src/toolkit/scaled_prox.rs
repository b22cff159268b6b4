//! The subproblem solver by itself.

use crate::backend::cpu::Cpu;
use crate::backend::gpu::{Gpu, GpuRequest, PENALTY_WORDS};
use crate::backend::{Psi, Subproblem, Subproblems};
use crate::problem::Separable;
use crate::solver::{Accuracy, BackendChoice, Lbfgs, Plan, Settings};
use crate::{Error, Result, simd};

/// The proximal operator under an L-BFGS metric B, for use in any proximal Newton method.
///
/// B is the BFGS matrix of the latest pairs, built up from yᵀy / sᵀy of the newest times the identity.
/// Without a pair it is the identity. It takes O(md) memory, and so does each iteration's time.
///
/// ```
/// let mut metric = proxqn::ScaledProx::new(2, &Default::default())?;
/// metric.push(&[1.0, 0.0], &[2.0, 1.0])?;
/// // Now B = [2 1; 1 3].
/// let z = metric.prox(&[1.0, 0.0], &proxqn::Penalty::elastic_net(1.0, 0.0))?;
/// assert!((z[0] - 0.5).abs() < 1e-12 && z[1] == 0.0);
/// # Ok::<(), proxqn::Error>(())
/// ```
///
/// A solve is as exact as the back end's sums can vouch for: at worst to 10⁻⁸ of the step's length
/// under B on the CPU, and 10⁻³ on a GPU, and usually to rounding. Zeros and bounds are exact.
pub struct ScaledProx {
    engine: Box<dyn Solve + Send>,
    dimension: usize,
    iterations: usize,
}

impl ScaledProx {
    /// Of the settings it uses `memory`, `inner`, and the choice of a device. It is on a GPU only
    /// if they name one, and else on the threads of the caller's `rayon` pool.
    pub fn new(dimension: usize, settings: &Settings) -> Result<Self> {
        let (plan, memory) = (Plan::without_penalty(settings)?, settings.memory.unwrap_or(10));
        if !(1..=1 << 28).contains(&dimension) {
            return Err(Error::Data(format!("the dimension must be from 1 to 2²⁸, not {dimension}")));
        }
        let engine: Box<dyn Solve + Send> = if plan.backend == BackendChoice::Gpu || plan.adapter.is_some() {
            let (adapter, longest_vector) = (plan.adapter.as_deref(), (4 * PENALTY_WORDS * dimension) as u64);
            let gpu = Gpu::open(GpuRequest { adapter, longest_vector, ..GpuRequest::default() })?;
            Box::new(Engine::new(gpu, None, dimension, memory, plan))
        } else {
            Box::new(Engine::new(Cpu, Some(()), dimension, memory, plan))
        };
        Ok(Self { engine, dimension, iterations: 0 })
    }

    /// Adds a correction pair: a step s, and the change y of the gradient along it. Once the memory
    /// is full the oldest pair goes. A pair without curvature is an error, and changes nothing.
    pub fn push(&mut self, s: &[f64], y: &[f64]) -> Result<()> {
        self.check([("s", s), ("y", y)])?;
        let (curvature, lengths) = (simd::dot(s, y), simd::dot(s, s).sqrt() * simd::dot(y, y).sqrt());
        let least = 2.0 * self.engine.least_cosine();
        if !(curvature > least * lengths && curvature.is_normal()) {
            return Err(Error::Data(format!(
                "the pair has no curvature: sᵀy is {curvature:e}, and must be above {least:.0e} ‖s‖ ‖y‖; skip it"
            )));
        }
        // B does not depend on a pair's length, and at this one no sum overflows.
        let [s, y] = [s, y].map(|vector| vector.iter().map(|entry| entry / curvature.sqrt()).collect::<Vec<_>>());
        self.engine.push(&s, &y);
        Ok(())
    }

    /// The z that minimises (z − point)ᵀ B (z − point) / 2 + h(z).
    pub fn prox(&mut self, point: &[f64], penalty: &dyn Separable) -> Result<Vec<f64>> {
        self.step(point, &vec![0.0; self.dimension], penalty)
    }

    /// The same with gradientᵀ (z − point) added: a proximal quasi-Newton step from `point`.
    pub fn step(&mut self, point: &[f64], gradient: &[f64], penalty: &dyn Separable) -> Result<Vec<f64>> {
        self.check([("the point", point), ("the gradient", gradient)])?;
        let solution;
        (solution, self.iterations) = self.engine.solve(point, gradient, penalty)?;
        solution.filter(|solution| solution.iter().all(|entry| entry.is_finite())).ok_or_else(|| {
            Error::Data(
                "the solve failed: the pairs are too ill-conditioned for this back end and inner solver, or the \
                 penalty's prox is not finite; use fewer pairs, or the defaults"
                    .into(),
            )
        })
    }

    /// The iterations that the last solve took.
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    fn check(&self, vectors: [(&str, &[f64]); 2]) -> Result<()> {
        for (name, vector) in vectors {
            if vector.len() != self.dimension {
                return Err(Error::Data(format!("{name} has {} entries, not {}", vector.len(), self.dimension)));
            } else if let Some(place) = vector.iter().position(|entry| !entry.is_finite()) {
                return Err(Error::Data(format!("{name} holds {} at place {place}, counted from 0", vector[place])));
            }
        }
        Ok(())
    }
}

impl std::fmt::Debug for ScaledProx {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("ScaledProx").field("dimension", &self.dimension).finish_non_exhaustive()
    }
}

/// An [`Engine`] on either back end.
trait Solve {
    fn least_cosine(&self) -> f64;
    fn push(&mut self, s: &[f64], y: &[f64]);
    /// The solution unless the metric is unusable, and the iterations.
    fn solve(&mut self, point: &[f64], gradient: &[f64], penalty: &dyn Separable) -> Result<(Option<Vec<f64>>, usize)>;
}

struct Engine<B: Subproblems> {
    lbfgs: Lbfgs<B>,
    identity: B::Vector,
    inputs: [B::Vector; 2],
    out: B::Vector,
    backend: B,
    /// There is one if the device can take a user's own penalty.
    calls_rust: Option<B::CallsRust>,
}

impl<B: Subproblems> Engine<B> {
    fn new(backend: B, calls_rust: Option<B::CallsRust>, dimension: usize, memory: usize, plan: Plan) -> Self {
        let lbfgs = Lbfgs::new(&backend, dimension, memory, plan.inner, Accuracy::FULL);
        let [first, second, out] = [dimension; 3].map(|length| backend.zeros(length));
        Self {
            lbfgs,
            identity: backend.vector(&vec![1.0; dimension]),
            inputs: [first, second],
            out,
            backend,
            calls_rust,
        }
    }
}

impl<B: Subproblems> Solve for Engine<B> {
    fn least_cosine(&self) -> f64 {
        Lbfgs::<B>::LEAST_COSINE
    }

    fn push(&mut self, s: &[f64], y: &[f64]) {
        self.inputs.iter_mut().zip([s, y]).for_each(|(input, values)| self.backend.write(input, values));
        self.lbfgs.push(&self.backend, &self.inputs[0], &self.inputs[1]);
    }

    fn solve(&mut self, point: &[f64], gradient: &[f64], penalty: &dyn Separable) -> Result<(Option<Vec<f64>>, usize)> {
        let Self { lbfgs, identity, inputs, out, backend, calls_rust } = self;
        let (built_in, pairs) = (penalty.built_in(), lbfgs.count());
        let penalties;
        let psi = if let Some(penalty) = built_in {
            // As in a fit, the back end sees only a move from the point, which costs f32 no digits.
            penalty.validate()?;
            inputs.iter_mut().for_each(|input| backend.combine(input, 0.0, &[]));
            penalties =
                backend.penalties(point.iter().zip(gradient).map(|(&x, &slope)| penalty.shifted(x, slope, 1.0)));
            Psi::Shifted(&penalties)
        } else {
            inputs.iter_mut().zip([point, gradient]).for_each(|(input, values)| backend.write(input, values));
            let reason = "only the built-in `Penalty` runs on a GPU; choose the back end cpu";
            Psi::Custom(penalty, calls_rust.ok_or_else(|| Error::Setting(reason.into()))?)
        };
        let subproblem = Subproblem { psi, start: None, diagonal: identity, point: &inputs[0], gradient: &inputs[1] };
        let ridge = built_in.map_or(0.0, |penalty| penalty.l2);
        let (descent, iterations) = lbfgs.try_solve(backend, &subproblem, (1.0, ridge), out)?;
        let [mut solution] = backend.read([out])?;
        if let Some(penalty) = built_in {
            solution.iter_mut().zip(point).for_each(|(z, &x)| *z = penalty.moved(x, *z, B::EPSILON));
        }
        Ok(((descent.is_some() && lbfgs.count() == pairs).then_some(solution), iterations))
    }
}
