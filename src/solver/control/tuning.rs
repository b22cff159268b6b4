//! The default method's tuning constants, by part. What an operation costs is in [`costs`](super::costs).

/// Rounds and step sizes.
pub mod rounds {
    /// Steps in a round with minibatches. More get further for one full pass, and drift further from the reference point.
    pub const STEPS: usize = 4;
    /// Rows for each coordinate in a minibatch. With fewer, its noise undoes what its steps gain.
    pub const BATCH_ROWS: usize = 64;
    /// A round must gain this share of what its first step promised; a perfect model gains a half. A
    /// smaller share would let in steps that overshoot to where the loss has no curvature left.
    pub const SUFFICIENT: f64 = 0.1;
    /// A round that gains this share had a faithful model. One with minibatches that gains less doubles them, so a
    /// larger share gives up on minibatches sooner.
    pub const FAITHFUL: f64 = 0.4;
    /// Below this step size only rounding can be why the objective does not fall.
    pub const LEAST_STEP_SIZE: f64 = 1e-12;
    /// Newton's method seldom needs this many rounds from one anchor, unless it is chasing rounding. Fewer would
    /// cost hard problems more evaluations by the host.
    pub const NEWTON_ROUNDS: usize = 20;
    /// Where the proof will come from a projection, a step that promises this share of the tolerance is the last. A
    /// larger share risks a projection that fails.
    pub const LAST_PROMISE: f64 = 1e-4;
}

/// When the Hessian or its diagonal is measured. Each measurement costs passes, and saves steps.
pub mod curvature {
    /// The passes that L-BFGS takes even on easy data. The whole Hessian takes over once it costs no
    /// more than these and the passes made so far, so it never more than doubles the work.
    pub const EASY_PASSES: f64 = 12.0;
    /// The share by which the objective falls before a Hessian is out of date.
    pub const STALE_HESSIAN: f64 = 0.05;
    /// The same for a diagonal, whose errors the correction pairs make up for more easily.
    pub const STALE_DIAGONAL: f64 = 0.3;
    /// The factor by which `l2` changes along a path before the metric, which holds it, is out of date.
    pub const STALE_RIDGE: f64 = 2.0;
    /// Rounds after which a diagonal is out of date anyway.
    pub const DIAGONAL_ROUNDS: usize = 30;
    /// Under Cox's loss, the rounds that correction pairs get before slow progress is blamed on the whole Hessian.
    pub const PAIRS_ROUNDS: usize = 20;
    /// If the objective has fallen by this share, the next Hessian will not last either, and a rough one will do.
    pub const FLEETING: f64 = 0.2;
    /// A round under the whole Hessian is slow, and asks for a new Hessian, if it leaves this share of the residual.
    pub const SLOW: f64 = 0.05;
    /// The same on a path, where a better Hessian serves many fits.
    pub const SLOW_ON_PATH: f64 = 1e-3;
    /// The share of a path's work that new Hessians may take.
    pub const BUDGET_ON_PATH: f64 = 0.4;
    /// Rows for each coordinate in the first sampled Hessian. Its relative error is about 1 / √this.
    pub const HESSIAN_ROWS: usize = 24;
    /// How many times fewer rows a rough Hessian gets.
    pub const ROUGH: usize = 4;
    /// Each row adds this multiple of the objective to its curvature in the diagonal. Without it, a rare feature
    /// whose rows are all fitted has no curvature, and takes steps without end. With more, such a feature creeps.
    pub const FLOOR: f64 = 0.03;
}

/// Dense blocks under the correction pairs, where the whole Hessian costs too much.
pub mod blocks {
    /// The sizes of a block that are tried.
    pub const SIZES: [usize; 4] = [64, 256, 1024, 4096];
    /// The rounds over which the speed of convergence is judged. Fewer mistake its noise for slowness.
    pub const WINDOW: usize = 8;
    /// With fewer rounds than this still to go, no better metric could save much.
    pub const LEAST_LEFT: f64 = 40.0;
    /// The whole Hessian may cost the rounds still to go, but no more than this multiple of those so far. That limit bounds
    /// the loss from a wrong forecast.
    pub const BUDGET: f64 = 6.0;
    /// The share of that budget which blocks may cost, as they leave many rounds still to go.
    pub const SHARE: f64 = 0.4;
    /// The share of a whole Hessian's sample that a block gets. Its noise counts for little beside what blocks leave out.
    pub const SAMPLE: f64 = 0.5;
    /// The fewest rows in that sample. Fewer leave a block of rare features singular, and save next to nothing.
    pub const LEAST_SAMPLE: usize = 2048;
    /// The most that blocks may add to a step, in passes.
    pub const STEP: f64 = 0.6;
    /// In sparse data, the heaviest columns alone make a block if they have this share of the curvature.
    /// They are the ones that add up to each other, such as the upper levels of nested categories.
    pub const HEAVY: f64 = 0.25;
    /// With several outputs, a zero joins its block if its gradient is this share of `l1`.
    pub const NEAR: f64 = 0.6;
    /// The share by which the objective falls before blocks are out of date.
    pub const STALE: f64 = 0.0005;
    /// If it has fallen by this share in half a window, the next blocks will not last, and rough ones will do.
    pub const FLEETING: f64 = 0.02;
    /// The share of a measurement's cost that must have been spent on rounds before the next.
    pub const LEAST_AGE: f64 = 0.3;
    /// The share of the diagonal's floor that blocks get. A higher one hides the few rows that have the curvature.
    pub const FLOOR: f64 = 0.03;
    /// Columns are collinear if the others explain so much of them that their variances are inflated by this factor on
    /// average. The next working set then begins with the same kind of metric.
    pub const COLLINEAR: f64 = 1.5;
    /// The inflation that is taken for groups. A larger one measures the whole Hessian of their next working set sooner.
    pub const OF_GROUPS: f64 = 4.0;
    /// It may then cost this many changes of the working set for each unit of that inflation.
    pub const PRECEDENT: f64 = 10.0;
    /// Products of a dense Hessian that are added up between two looks at the time limit.
    pub const SLICE: usize = 10_000_000_000;
}

/// A Hessian cannot see rows that are fitted well, and on separable data a step may throw them far across the
/// boundary. So after a wild step each row adds τ times the curvature that a barrier would give it.
pub mod barrier {
    /// The factor on τ after a wild step. A larger one needs fewer failed steps, and shortens the next ones more.
    pub const UP: f64 = 4.0;
    /// What divides τ after a faithful step. A larger divisor restores Newton's speed sooner, and risks a relapse.
    pub const DOWN: f64 = 10.0;
    /// The least τ where columns have outliers. It holds a coefficient still that is at a hair's breadth from
    /// throwing such a row across the boundary, and is too slight to slow any other.
    pub const LEAST: f64 = 1e-12;
}

/// The working set. Too few columns cost another evaluation and another copy, and too many make every step dearer.
pub mod working_set {
    /// A zero whose gradient is this share of `l1` may fill a spare place, as it may well enter later.
    pub const NEAR: f64 = 0.8;
    /// Groups that are only near to entering add one column for so many of the support's: the Hessian's cost is their square.
    pub const NEAR_GROUPS: usize = 5;
    /// The fewest and the most zeros to add, in multiples of the effective number of violators.
    pub const LEAST_MULTIPLE: f64 = 1.3;
    pub const MOST_MULTIPLE: f64 = 4.0;
    /// A leg of a path takes the zeros whose gradients are this share of its last `l1`. A larger share risks proofs that fail.
    pub const NEAR_ON_LEG: f64 = 0.9;
    /// It is as long as leaves its columns within this multiple of the support, or so few that this many steps on them
    /// cost one pass over the matrix.
    pub const LEG_GROWTH: f64 = 2.0;
    pub const CHEAP_LEG: f64 = 20.0;
    /// So few columns that leaving some of them out saves nothing.
    pub const FEW: usize = 256;
    /// A working set is outgrown when two rounds add less than this share to its gain. A smaller share polishes
    /// coefficients that new columns will move again.
    pub const LEVELLED_OFF: f64 = 0.01;
    /// That gain must also be this share of the objective, or the other columns' gradients have hardly moved.
    pub const MOVED: f64 = 1e-3;
}
