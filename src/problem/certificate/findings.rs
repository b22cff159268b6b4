//! What a closer look at a point can find beside its distance from the optimum.

/// What a refinement learns of a point apart from its certificate.
#[derive(Default)]
pub struct Findings {
    /// The coefficients whose rows nearly all pull the same way. Newton's method only creeps there.
    pub lopsided: Vec<usize>,
    /// The unpenalised columns that are too near to a combination of others for f64, without being one.
    pub collinear: Vec<usize>,
    /// Whether a dual point strictly inside its domain was found, which shows that there is an optimum.
    pub has_optimum: bool,
}

/// The columns of a direction in which the objective falls without end. There are none if it takes the
/// whole model, which then puts every row in its class.
#[derive(Clone, Debug)]
pub struct Separation {
    pub columns: Vec<usize>,
}
