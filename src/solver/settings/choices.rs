//! The settings that are a choice among names.

use crate::choice::choice;
use crate::data::Dataset;
use crate::problem::Coding;
use crate::problem::family::{self, Family, LabelKind, Parameter, Several};

/// Declares [`Loss`] from a line for each family: its variant, its name, and how to make it from the number of classes
/// and the value of its parameter.
macro_rules! losses {
    (|$classes:ident, $parameter:ident| $($(#[$doc:meta])* $variant:ident = $text:literal => $family:expr,)*) => {
        choice! {
            /// The loss of a row with the label y, at its margin z.
            #[derive(serde::Deserialize)]
            Loss { $($(#[$doc])* $variant = $text,)* }
        }

        impl Loss {
            /// All that depends on the loss is asked of this. A family ignores an argument that it does not need.
            pub(crate) fn family(self, $classes: usize, $parameter: f64) -> Box<dyn Family + Send> {
                match self { $(Self::$variant => Box::new($family),)* }
            }
        }
    };
}

losses! {
    |classes, parameter|
    /// log(1 + e^(−yz)), for two classes.
    Logistic = "logistic" => family::logistic::Logistic,
    /// Softmax cross-entropy, with coefficients for each class.
    Multinomial = "multinomial" => family::softmax::Softmax { classes },
    /// (y − z)² / 2.
    Squared = "squared" => family::squared::Squared,
    /// Squared for residuals up to δ, and then linear.
    Huber = "huber" => family::huber::Huber { delta: parameter },
    /// e^z − yz + y log y − y, for counts.
    Poisson = "poisson" => family::poisson::Poisson,
    /// max(0, 1 − yz)², for two classes.
    SquaredHinge = "squared-hinge" => family::squared_hinge::SquaredHinge,
    /// y e^(−z) + z − log y − 1, for amounts above 0.
    Gamma = "gamma" => family::gamma::Gamma,
    /// Half of Tweedie's deviance with the mean e^z, for amounts that are often 0.
    Tweedie = "tweedie" => family::tweedie::Tweedie { power: parameter },
    /// Half of the negative binomial deviance with the mean e^z, for counts that vary more than Poisson's.
    NegativeBinomial = "negative-binomial" => family::negative_binomial::NegativeBinomial::new(parameter),
    /// Cox's negative partial log-likelihood less its saturated value. The label is the time.
    Cox = "cox" => family::cox::Cox,
}

choice! {
    /// The penalty that a path varies.
    Vary {
        /// The weight of ‖x‖₁.
        L1 = "l1",
        /// The weight of ‖x‖² / 2.
        L2 = "l2",
        /// The weight of the groups' norms.
        GroupL1 = "group-l1",
    }
}

choice! {
    /// How Cox's loss counts events that share a time.
    #[derive(serde::Deserialize)]
    Ties {
        /// They leave the risk set by degrees.
        Efron = "efron",
        /// All stay in the risk set.
        Breslow = "breslow",
    }
}

choice! {
    /// What cross-validation compares on the held-out rows. Rows count by their weights.
    Criterion {
        /// The mean loss.
        Loss = "loss",
        /// The area under the ROC curve; above two classes, the mean of each class's against the rest.
        Auc = "auc",
        /// The share of labels that are predicted rightly.
        Accuracy = "accuracy",
        /// Under Cox's loss, the share of comparable pairs in which the earlier event has the higher risk.
        Concordance = "concordance",
    }
}

choice! {
    /// How cross-validation chooses among the penalties.
    Rule {
        /// The best held-out score.
        Least = "least",
        /// The largest penalty within one standard error of that, for a simpler model.
        #[cfg_attr(feature = "cli", value(alias = "one-se"))]
        OneStandardError = "1se",
    }
}

impl Loss {
    /// Every loss.
    #[doc(hidden)]
    pub fn all() -> impl Iterator<Item = Self> {
        Self::NAMES.iter().filter_map(|name| name.parse().ok())
    }

    /// The family of these coded rows, with all their targets.
    pub(crate) fn family_of(self, parameter: f64, coding: &Coding, data: &Dataset) -> Box<dyn Family + Send> {
        Several::of(self.family(coding.classes.len(), parameter), coding.targets, data.all_labels())
    }

    /// The loss for such labels unless the user names one.
    pub(crate) fn default_for(kind: LabelKind) -> Self {
        match kind {
            LabelKind::TwoClasses => Self::Logistic,
            LabelKind::ManyClasses => Self::Multinomial,
            LabelKind::Numbers => Self::Squared,
        }
    }

    /// The family, for questions whose answers depend on neither the classes nor the parameter's value.
    fn any_family(self) -> Box<dyn Family + Send> {
        self.family(2, 1.0)
    }

    pub(crate) fn label_kind(self) -> LabelKind {
        self.any_family().label_kind()
    }

    /// Whether its labels are classes.
    #[doc(hidden)]
    pub fn classifies(self) -> bool {
        self.label_kind() != LabelKind::Numbers
    }

    /// The name of the constant that the user may set, if the loss has one.
    #[doc(hidden)]
    pub fn parameter_name(self) -> Option<&'static str> {
        self.parameter().map(|parameter| parameter.name)
    }

    /// That constant's value unless the user sets it.
    #[doc(hidden)]
    pub fn parameter_default(self) -> Option<f64> {
        self.parameter().map(|parameter| parameter.default)
    }

    pub(crate) fn parameter(self) -> Option<Parameter> {
        self.any_family().parameter()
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
        /// Making each correction pair conjugate to the one before.
        Conjugation = "conjugation",
        /// Working in the space of the rows, on wide sparse data under `l2` alone.
        RowSpace = "row-space",
        /// Copies in f32 on the CPU.
        Rounding = "rounding",
        /// Solving several points of a path ahead of their proofs, which then share a pass.
        Drafts = "drafts",
    }
}
