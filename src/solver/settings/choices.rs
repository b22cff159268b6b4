//! The settings that are a choice among names.

use crate::choice::choice;
use crate::problem::family::{self, Family};

choice! {
    /// The loss of a row with the label y, at its margin z.
    #[derive(serde::Deserialize)]
    Loss {
        /// log(1 + e^(−yz)), for two classes.
        Logistic = "logistic",
        /// Softmax cross-entropy, with coefficients for each class.
        Multinomial = "multinomial",
        /// (y − z)² / 2.
        Squared = "squared",
        /// Squared for residuals up to δ, and then linear.
        Huber = "huber",
        /// e^z − yz + y log y − y, for counts.
        Poisson = "poisson",
        /// max(0, 1 − yz)², for two classes.
        SquaredHinge = "squared-hinge",
    }
}

impl Loss {
    pub(crate) fn family(self, classes: usize, delta: f64) -> Box<dyn Family + Send> {
        match self {
            Self::Logistic => Box::new(family::Logistic),
            Self::Multinomial => Box::new(family::Softmax { classes }),
            Self::Squared => Box::new(family::Squared),
            Self::Huber => Box::new(family::Huber { delta }),
            Self::Poisson => Box::new(family::Poisson),
            Self::SquaredHinge => Box::new(family::SquaredHinge),
        }
    }

    pub(crate) fn classifies(self) -> bool {
        self.family(2, 1.0).properties().classifies
    }
}

choice! {
    /// Where a fit runs.
    BackendChoice {
        /// A hardware GPU if there is one and the problem is large, else the CPU.
        Auto = "auto",
        /// The CPU's cores.
        Cpu = "cpu",
        /// A GPU, or a software driver if there is nothing else.
        Gpu = "gpu",
    }
}

choice! {
    /// The outer method.
    Method {
        /// The paper's loop under a controller, with nothing to tune.
        Auto = "auto",
        /// The paper's Algorithm 1, with a fixed step size.
        SpqnLsvrg = "spqn-lsvrg",
        /// Algorithm 1 with double-loop SVRG gradients.
        SpqnSvrg = "spqn-svrg",
        /// Algorithm 1 with SAGA gradients.
        SpqnSaga = "spqn-saga",
        /// Algorithm 1 with SEGA gradients.
        SpqnSega = "spqn-sega",
        /// Algorithm 1 with plain minibatches, and a step size of O(1/k).
        Spqn = "spqn",
        /// The paper's Algorithm 2: loopless SVRG under the identity.
        ProxLsvrg = "prox-lsvrg",
        /// Accelerated proximal gradient, with full gradients.
        Fista = "fista",
    }
}

choice! {
    /// The solver of the L-BFGS subproblem.
    Inner {
        /// Newton's method on two unknowns for each correction pair, with Algorithm 3 behind it.
        Ssn = "ssn",
        /// The paper's Algorithm 3 alone.
        SsnDual = "ssn-dual",
        /// Accelerated proximal gradient.
        Fista = "fista",
        /// Proximal gradient.
        Ista = "ista",
    }
}

choice! {
    /// A part of the default method.
    #[doc(hidden)]
    Ingredient {
        /// Variance-reduced minibatch steps between full gradients.
        Batches = "batches",
        /// Working on the columns that matter.
        WorkingSets = "working-sets",
        /// The exact Hessian on a small working set.
        Hessian = "hessian",
        /// The Hessian's diagonal under the correction pairs.
        Diagonal = "diagonal",
        /// The correction pairs.
        Pairs = "pairs",
        /// Copies in f32 on the CPU.
        Rounding = "rounding",
    }
}
