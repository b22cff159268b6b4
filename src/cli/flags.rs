//! The flags that say what to fit and how.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::{BackendChoice, Ingredient, Inner, L1, Loss, Method, Settings, Ties};

#[derive(clap::Args)]
pub struct Flags {
    /// The loss [default: logistic for two classes, multinomial for more, squared for several labels, cox with events]
    #[arg(long, help_heading = "Problem")]
    loss: Option<Loss>,
    #[command(flatten)]
    parameters: LossParameters,
    /// How Cox's loss counts events that share a time [default: efron]
    #[arg(long, help_heading = "Problem")]
    ties: Option<Ties>,
    /// Weight of ‖x‖₁, or a share of the least weight that gives x = 0, such as 10% [default: 0.001, or 0 with --l2].
    /// Where path and cv vary it, it is the last value [default: 0.01%, or 1% unless there are more rows than columns]
    #[arg(long, help_heading = "Problem")]
    l1: Option<L1>,
    /// Weight of ‖x‖²/2 [default: 0.001, or 0 with --l1 and for path and cv]. Under --vary l2 it is the last value
    #[arg(long, help_heading = "Problem")]
    l2: Option<f64>,
    /// Weight of Σ √|g| ‖x_g‖ over the groups, or a share such as 10%; --l1 and --l2 are then 0 unless given. Under
    /// --vary group-l1 it is the last value
    #[arg(long, value_name = "VALUE", help_heading = "Problem")]
    group_l1: Option<L1>,
    /// Penalise as if each column had a standard deviation of 1; coefficients stay in the data's units
    #[arg(long, help_heading = "Problem")]
    standardize: bool,
    /// Give every class the same weight in all
    #[arg(long, value_parser = ["balanced"], value_name = "RULE", help_heading = "Problem")]
    class_weight: Option<String>,
    /// Keep every coefficient at or above this, which is at most 0
    #[arg(long, value_name = "BOUND", help_heading = "Problem")]
    lower: Option<f64>,
    /// Keep every coefficient at or below this, which is at least 0
    #[arg(long, value_name = "BOUND", help_heading = "Problem")]
    upper: Option<f64>,
    /// Fit no intercept
    #[arg(long, help_heading = "Problem")]
    no_intercept: bool,

    /// The relative duality gap to reach
    #[arg(long, default_value_t = Settings::default().tolerance, help_heading = "Stopping")]
    tol: f64,
    /// Stop after this many passes over the data; the step under way and the closing proof add a few
    #[arg(long, value_name = "N", default_value_t = Settings::default().max_passes, help_heading = "Stopping")]
    max_passes: f64,
    /// Stop after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = "Stopping")]
    time_limit: Option<Duration>,

    /// Where to run
    #[arg(long, default_value = "auto", help_heading = "Machine")]
    backend: BackendChoice,
    /// Use the GPU with this in its name, as `proxqn devices` lists it
    #[arg(long, value_name = "NAME", help_heading = "Machine")]
    adapter: Option<String>,
    /// Hold no more than this on the GPU, such as 400MiB; the rest streams through
    #[arg(long, value_name = "SIZE", value_parser = bytes, help_heading = "Machine")]
    gpu_memory: Option<u64>,
    /// CPU threads; -1 is one for each core [default: OMP_NUM_THREADS, or one for each core]
    #[arg(long, value_name = "N", help_heading = "Machine")]
    threads: Option<isize>,
    /// The seed of all sampling
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Machine")]
    seed: u64,

    /// The outer method
    #[arg(long, default_value = "auto", help_heading = "Research")]
    method: Method,
    /// The solver of the L-BFGS subproblem
    #[arg(long, default_value = "ssn", help_heading = "Research")]
    inner: Inner,
    /// Step size η of a named method [default: a safe one, measured from the data]
    #[arg(long, help_heading = "Research")]
    step: Option<f64>,
    /// Rows b in a minibatch [default: 128]
    #[arg(long, value_name = "N", help_heading = "Research")]
    batch: Option<usize>,
    /// Rows b_H in a Hessian-vector product [default: 600]
    #[arg(long, value_name = "N", help_heading = "Research")]
    hessian_batch: Option<usize>,
    /// Steps r between correction pairs [default: 10]
    #[arg(long, value_name = "N", help_heading = "Research")]
    hessian_every: Option<usize>,
    /// Correction pairs l to keep [default: 10, or 5 to 20 under auto]
    #[arg(long, value_name = "N", help_heading = "Research")]
    memory: Option<usize>,
    /// Probability p of a new reference point at each step, or 1 over the steps between two
    /// [default: b/n, but a fifth of that for spqn, spqn-saga, spqn-sega and fista]
    #[arg(long, value_name = "P", help_heading = "Research")]
    refresh: Option<f64>,
    /// Parts of the default method to switch off. For benchmarks: not a stable flag
    #[arg(long, hide = true, value_delimiter = ',')]
    without: Vec<Ingredient>,
}

/// A flag for the constant of each loss that has one.
struct LossParameters(BTreeMap<String, f64>);

impl clap::Args for LossParameters {
    fn augment_args(command: clap::Command) -> clap::Command {
        command.args(Loss::all().filter_map(Loss::parameter).map(|own| {
            let flag =
                clap::Arg::new(own.name).long(own.name).value_name("VALUE").value_parser(clap::value_parser!(f64));
            flag.help(format!("{} [default: {}]", own.help, own.default)).help_heading("Problem")
        }))
    }

    fn augment_args_for_update(command: clap::Command) -> clap::Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for LossParameters {
    fn from_arg_matches(matches: &clap::ArgMatches) -> Result<Self, clap::Error> {
        let given = |name: &str| Some((name.to_owned(), *matches.get_one(name)?));
        Ok(Self(Loss::all().filter_map(Loss::parameter_name).filter_map(given).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &clap::ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|new| self.0.extend(new.0))
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.strip_suffix('s').unwrap_or(text).parse().ok();
    seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()).ok_or("give seconds, such as 90 or 0.5")
}

fn bytes(text: &str) -> Result<u64, &'static str> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = match unit.to_lowercase().as_str() {
        "" | "b" => Some(1.0),
        "kb" => Some(1e3),
        "mb" => Some(1e6),
        "gb" => Some(1e9),
        "k" | "kib" => Some(1024.0),
        "m" | "mib" => Some(1024.0 * 1024.0),
        "g" | "gib" => Some(1024.0 * 1024.0 * 1024.0),
        _ => None,
    };
    let size = number.trim().parse().ok().zip(unit).map(|(number, unit): (f64, f64)| number * unit);
    size.filter(|&size| size >= 1.0).map(|size| size as u64).ok_or("give a size such as 400MiB or 2GB")
}

impl Flags {
    pub fn settings(&self) -> Settings {
        Settings {
            loss: self.loss,
            loss_parameters: self.parameters.0.clone(),
            ties: self.ties,
            group_l1: self.group_l1,
            standardize: self.standardize,
            balance_classes: self.class_weight.is_some(),
            l1: self.l1,
            l2: self.l2,
            lower: self.lower.unwrap_or(f64::NEG_INFINITY),
            upper: self.upper.unwrap_or(f64::INFINITY),
            intercept: !self.no_intercept,
            tolerance: self.tol,
            max_passes: self.max_passes,
            time_limit: self.time_limit,
            backend: self.backend,
            adapter: self.adapter.clone(),
            gpu_memory: self.gpu_memory,
            threads: self.threads.map(crate::parallel::thread_count),
            seed: self.seed,
            method: self.method,
            inner: self.inner,
            step: self.step,
            batch: self.batch,
            hessian_batch: self.hessian_batch,
            hessian_every: self.hessian_every,
            memory: self.memory,
            refresh: self.refresh,
            without: self.without.clone(),
            ..Settings::default()
        }
    }
}
