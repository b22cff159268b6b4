//! The one place where settings are checked.

use super::{BackendChoice, Criterion, Inner, Loss, Method, Settings, Vary};
use crate::backend::MAX_MEMORY;
use crate::problem::Penalty;
use crate::{Error, Remedy, Result};

/// The least tolerance: the objective's own rounding is not far below it.
const LEAST_TOLERANCE: f64 = 1e-14;

impl Settings {
    /// Finds what is wrong with these settings without fitting anything.
    pub fn validate(&self) -> Result<()> {
        let require = |name: &str, value: Option<f64>, holds: fn(f64) -> bool, range: &str| match value {
            Some(value) if !holds(value) => Err(Error::Setting(format!("{name} must be {range}, not {value}"))),
            _ => Ok(()),
        };
        let count = |count: Option<usize>| count.map(|count| count as f64);
        let is_positive = |value: f64| value > 0.0 && value.is_finite();
        let [l1, group_l1] = [self.l1, self.group_l1].map(|weight| weight.map_or(0.0, |weight| weight.beside(1.0)));
        Penalty { group_l1, ..Penalty::elastic_net(l1, self.l2.unwrap_or(0.0)).within(self.lower, self.upper) }
            .validate()?;
        for value in self.start.iter().map(|&(_, value)| value).chain(self.inner_start) {
            require("each coefficient of a start", Some(value), f64::is_finite, "finite")?;
        }
        for &factor in &self.penalty_factors {
            require(
                "each penalty factor",
                Some(factor),
                |value| (0.0..f64::INFINITY).contains(&value),
                "finite and not negative",
            )?;
        }
        for &ratio in &self.l1_ratios {
            require("each ratio of l1", Some(ratio), |value| (0.0..=1.0).contains(&value), "from 0 to 1")?;
        }
        for &value in &self.values {
            let is_weight = |value| (0.0..f64::INFINITY).contains(&value);
            require("each of a path's values", Some(value), is_weight, "finite and not negative")?;
        }
        let is_tied = !self.l1_ratios.is_empty();
        let ends = usize::from(self.l1.is_some() && (is_tied || self.vary == Vary::L1))
            + usize::from(self.l2.is_some() && (is_tied || self.vary == Vary::L2))
            + usize::from(self.group_l1.is_some() && self.vary == Vary::GroupL1);
        let has_walls = [self.lower, self.upper].iter().any(|bound| bound.is_finite() && *bound != 0.0);
        let is_other = |loss: Loss| self.loss.is_some_and(|own| own != loss);
        let regresses = self.loss.is_some_and(|loss| !loss.classifies());
        for (is_faulty, fault) in [
            (is_tied && self.vary != Vary::L1, "a ratio varies both penalties: leave out the ratio, or vary"),
            (ends > 1, "under a ratio, l1 or l2 gives the path's last value: leave one of them out"),
            (ends > 0 && !self.values.is_empty(), "the values set the varied penalty: leave it out, or the values"),
            (
                regresses && matches!(self.criterion, Criterion::Auc | Criterion::Accuracy),
                "a regression has no AUC or accuracy: score it by its loss",
            ),
            (self.ties.is_some() && is_other(Loss::Cox), "ties belong to Cox's loss: leave them out, or choose it"),
            (
                self.groups.is_some() && !self.has_groups(),
                "groups have no effect without their penalty: give group-l1, or vary it along a path",
            ),
            (
                self.has_groups() && has_walls,
                "the only bound that groups can have is 0: leave out the bound, or the groups",
            ),
            (self.has_groups() && self.inner != Inner::Ssn, "only the inner solver ssn takes groups: choose no other"),
        ] {
            if is_faulty {
                return Err(Error::Setting(fault.into()));
            }
        }
        self.check_parameters()?;
        if let Some(loss) = self.loss.filter(|loss| self.balance_classes && !loss.classifies()) {
            return Err(Error::Setting(format!(
                "the loss {loss} has no classes to balance: {}",
                Remedy::DropClassWeight
            )));
        }
        for (value, holds, remedy) in [
            (self.tolerance, (LEAST_TOLERANCE..1.0).contains(&self.tolerance), Remedy::CorrectTolerance),
            (self.max_passes, self.max_passes > 0.0, Remedy::CorrectMaxPasses),
        ] {
            if !holds {
                return Err(Error::Setting(format!("{remedy}, not {value}")));
            }
        }
        require("threads", count(self.threads), |value| (1.0..=4096.0).contains(&value), "from 1 to 4096")?;
        if self.threads.is_some() && self.pool.is_some() {
            return Err(Error::Setting("a pool has its own number of threads: leave out threads, or the pool".into()));
        }
        let is_memory = |value| (1.0..=MAX_MEMORY as f64).contains(&value);
        require("memory", count(self.memory), is_memory, &format!("from 1 to {MAX_MEMORY}"))?;
        require("refresh", self.refresh, |value| value <= 1.0, "a probability, above 0 and at most 1")?;
        for (name, value) in [
            ("step", self.step),
            ("batch", count(self.batch)),
            ("hessian-batch", count(self.hessian_batch)),
            ("hessian-every", count(self.hessian_every)),
            ("refresh", self.refresh),
        ] {
            require(name, value, is_positive, "finite and above 0")?;
            if value.is_some() && self.method == Method::Auto {
                return Err(Error::Setting(format!(
                    "the method auto chooses {name} itself: {}",
                    Remedy::UseNamedMethod
                )));
            }
        }
        if self.adapter.is_some() && self.backend == BackendChoice::Cpu {
            return Err(Error::Setting("adapter names a GPU, but the back end is cpu: leave one of them out".into()));
        }
        Ok(())
    }

    /// Whether some penalty has the groups' norms.
    pub(crate) fn has_groups(&self) -> bool {
        self.group_l1.is_some() || self.vary == Vary::GroupL1
    }

    /// The constants of losses that were given, with their names.
    fn parameters(&self) -> impl Iterator<Item = (&str, f64)> {
        let named = self.loss_parameters.iter().map(|(name, &value)| (name.as_str(), value));
        self.delta.map(|delta| ("delta", delta)).into_iter().chain(named)
    }

    /// The value of this loss's constant. One that has none ignores it.
    pub(crate) fn parameter_of(&self, loss: Loss) -> f64 {
        self.parameters().next().map_or_else(|| loss.parameter().map_or(1.0, |own| own.default), |(_, value)| value)
    }

    fn check_parameters(&self) -> Result<()> {
        for (name, value) in self.parameters() {
            let owner = Loss::all().find_map(|loss| Some((loss, loss.parameter().filter(|own| own.name == name)?)));
            let fault = match owner {
                None => format!("no loss has a parameter {name:?}"),
                Some((_, own)) if !value.is_finite() => format!("{name} must be finite and {}, not {value}", own.range),
                Some((_, own)) if !(own.is_in_range)(value) => format!("{name} must be {}, not {value}", own.range),
                Some((loss, _)) if self.loss == Some(loss) => continue,
                Some((Loss::Huber, _)) => format!("delta belongs to Huber's loss: {}", Remedy::UseHuber),
                Some((loss, _)) => format!("{name} belongs to the loss {loss}: leave it out, or choose that loss"),
            };
            return Err(Error::Setting(fault));
        }
        Ok(())
    }
}
