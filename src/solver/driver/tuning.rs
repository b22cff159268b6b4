//! The outer loop's tuning constants.

/// A fit gives up after this many `runs` in a row that solve their working set, and yet neither halve the error nor
/// lower the objective by the share `least_fall`. More patience rescues slow fits, and delays the end of hopeless ones.
#[derive(Clone, Copy)]
pub struct Patience {
    pub least_fall: f64,
    pub runs: usize,
}

/// In f64, any real fall of the objective is worth another run.
pub const PATIENCE: Patience = Patience { least_fall: 1e-12, runs: 4 };
/// A fit in f32 that only creeps has run out of digits, and f64 can do better.
pub const PATIENCE_IN_F32: Patience = Patience { least_fall: 1e-2, runs: 2 };
/// Where the Hessian is singular in f64, the objective can creep for thousands of passes.
pub const PATIENCE_IF_COLLINEAR: Patience = Patience { least_fall: 1e-3, runs: 4 };
pub const NO_PATIENCE: Patience = Patience { least_fall: 0.0, runs: 0 };

/// Along a flat direction, a gradient that is all rounding can lead a run anywhere. One that has multiplied the
/// objective by more than this is undone. A factor nearer to 1 would undo runs for the rounding of their objective.
pub const ASTRAY: f64 = 1.01;
/// A run that takes the objective below this share of its start has used up its digits before the end, so another
/// run is tried before a refinement, which costs more.
pub const PLUNGE: f64 = 1e-3;
/// The most coefficients that are searched along at one evaluation. Each search takes about 20 passes over its column.
pub const MOST_SEARCHES: usize = 32;
/// The correction pairs that the default method keeps for a user's sum. More save steps, and make each dearer.
pub const USER_MEMORY: usize = 10;
/// A run in the space of the rows is followed by another only if it has left less than this share of the error. If not,
/// the loop on the columns goes on, which has more remedies and takes more memory.
pub const ROW_SPACE_GAIN: f64 = 0.25;

/// The most points of a path that share a pass for their proofs. More save little, and lose more when a proof fails.
pub const MOST_DRAFTS: usize = 24;
/// Their margins, slopes and products may take this many bytes, or a quarter of what the matrix does.
pub const DRAFT_BYTES: usize = 16 << 20;
/// A point that the back end's screen has found wanting is run again at most this often before the host looks.
pub const MOST_ROUGH_RUNS: usize = 4;
