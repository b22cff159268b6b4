//! The named methods' tuning constants. The paper's own are the defaults of the settings.

/// The steps have diverged once the objective is this many times the anchor's above the best seen. A smaller factor
/// notices sooner, and mistakes more of a minibatch's noise for divergence.
pub const BLOW_UP: f64 = 1e3;
/// They also have after this many passes, and this many reference points, without a new best. That trades the same way.
pub const PATIENCE: f64 = 50.0;
/// A step size that was not given is divided by this when it diverges. A larger divisor needs fewer restarts, and may
/// leave the steps needlessly short.
pub const RETREAT: f64 = 4.0;
/// After this many restarts the fit ends as diverged.
pub const MOST_RETREATS: usize = 8;
/// A decaying step size has halved after one pass of minibatches, but no sooner than this step. A longer half-life
/// gets further at first, and settles later.
pub const HALF_LIFE: f64 = 100.0;

/// Batches whose curvature is measured for the step size. The largest counts, so more draws are safer and slower.
pub const DRAWS: usize = 3;
/// The power method stops after this many products, or once its estimate grows by less than the share [`SETTLED`].
/// Stopping sooner saves products, and underestimates the curvature.
pub const PRODUCTS: usize = 20;
pub const SETTLED: f64 = 0.02;
/// The power method approaches from below, so its estimate is raised by this factor, which shortens every step.
pub const MARGIN: f64 = 1.1;
/// The share of a stable η that is taken where a batch's noise limits it. A larger share is faster until it diverges.
pub const NOISY: f64 = 0.5;
/// The most η under correction pairs. Longer steps leave the averages that the pairs come from too
/// little time to settle.
pub const QUASI_NEWTON: f64 = 0.1;
