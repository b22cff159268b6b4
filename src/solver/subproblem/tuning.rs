//! The subproblem solvers' tuning constants.

/// Any solution must come within the square of this share of the model's least value. A smaller share takes more
/// passes over the pairs, to solve a model that is itself only approximate.
pub const LOOSE: f64 = 0.1;
/// A residual of this many units of rounding, relative to the first, is as small as can be attained. Fewer would
/// have a solver chase noise, and more would stop it before the paper's tolerance.
pub const ATTAINABLE: f64 = 8.0;

/// Iterations of the fast start before Algorithm 3 takes over. They cost one pass each where Algorithm 3's cost
/// several, but they are wasted if the fast start cycles.
pub const FAST_ITERATIONS: usize = 8;
/// Iterations of Algorithm 3, and of its line search, after which only rounding can be to blame.
pub const NEWTON_ITERATIONS: usize = 60;
/// A line search ends when the derivative is down to this share of its first value. A smaller share takes more
/// trials, and saves Newton iterations.
pub const FLAT: f64 = 1e-4;
/// Iterations of ISTA or FISTA after which the point is taken as it is, so that a fit can still reach its limits.
pub const GRADIENT_ITERATIONS: usize = 20_000;

/// The most by which σ may exceed sᵀy / sᵀMs over a block-diagonal M. A limit keeps a direction that a sampled M has
/// missed from shortening every step.
pub const MOST_STIFFENING: f64 = 10.0;

/// Sweeps of coordinate descent that look for a new face of a dense matrix. More guess it better, and each costs one
/// product with the matrix.
pub const SWEEPS: usize = 4;
/// A face is settled if no more than one in this many of its coordinates come or go. Its factor is then updated, which
/// for each of them costs about this share of a new factor.
pub const FEW_CHANGES: usize = 40;
/// The coordinates on their kinks may still promise this share of the decrease that has been made. A smaller share
/// takes more faces.
pub const LEFT_OVER: f64 = 1e-6;
/// A projected search keeps this share of the largest decrease on its way. A smaller share pins more coordinates at a
/// time, of which more must be freed again.
pub const SEARCH_KEEPS: f64 = 0.3;
/// Faces after which the point is taken as it is, and the outer loop corrects it.
pub const MOST_FACES: usize = 30;
/// Columns of a Cholesky factor that one thread finds at a time. More make the threads' products with them faster, and
/// leave the others waiting for longer.
pub const PANEL: usize = 192;

/// Under groups, a solve ends once a sweep and a Newton step have gained less than this share of its decrease. A smaller
/// share takes more of them, and saves passes over the data.
pub const GROUP_LEFT_OVER: f64 = 1e-3;
/// Conjugate gradients end when the residual's energy is down to this share. A smaller share takes more products, and
/// fewer Newton steps.
pub const FORCING: f64 = 1e-3;
/// The most coordinates of a face whose Newton system is factored. Its factor takes 72 MB.
pub const LARGEST_FACTOR: usize = 3000;
/// How many of a factorisation's multiplications take as long as one of a product with a vector, which waits for memory.
pub const FACTOR_SPEED: f64 = 5.0;
/// A face's system is factored for every Newton step, if that costs no more than this many products with it.
pub const FRESH_FACTOR: f64 = 4.0;
