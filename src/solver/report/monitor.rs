//! The accounts of a fit: work done, limits, and the observer.

use std::ops::ControlFlow;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::{InnerReport, Phases, Progress, Stage, Stop};
use crate::parallel::lock;
use crate::problem::Point;
use crate::solver::settings::Plan;

/// Steps between two reference points call the observer at least this often, in seconds.
const HEARTBEAT: f64 = 0.1;

/// A checkpoint is taken when the passes have grown by this factor, and by this many. So a lost
/// device costs about a third of the work, and a fit takes a handful.
const CHECKPOINTS: (f64, f64) = (1.5, 4.0);

/// The evaluation that ends a fit takes about this multiple of the one at 0. All but this many seconds of it come before
/// the time limit.
const LAST_EVALUATION: (f64, f64) = (2.5, 0.5);

/// Sees each [`Progress`], and may stop the fit.
pub type Observer<'a> = &'a mut (dyn FnMut(&Progress) -> ControlFlow<()> + Send);

/// Says whether the fit has been stopped from outside. Any thread may ask, in the middle of a long step.
pub type Watch<'a> = &'a (dyn Fn() -> bool + Sync);

pub struct Monitor<'a> {
    pub plan: Plan<'a>,
    pub progress: Progress,
    pub stage: Stage,
    /// The passes that the host made in f64.
    pub host_passes: f64,
    pub inner: InnerReport,
    /// The times of copies and of curvature, and as `gradients` that of the whole loop.
    pub timed: Phases,
    /// The passes that were made under earlier penalties.
    pub earlier_passes: f64,
    /// Whether the fit follows one under a nearby penalty, as more are likely to.
    pub is_on_path: bool,
    /// Whether the working set is to serve several penalties, so that a run must not pause for more columns.
    pub is_drafting: bool,
    /// The latest point that was copied from a device, in case that is lost.
    pub checkpoint: Option<Point>,
    checkpoint_passes: f64,
    started: Instant,
    /// How long before the time limit the steps must end.
    reserve: Duration,
    observer: Observer<'a>,
    interrupted: bool,
}

impl<'a> Monitor<'a> {
    pub fn new(plan: Plan<'a>, started: Instant, observer: Observer<'a>) -> Self {
        Self {
            plan,
            progress: Progress::default(),
            stage: Stage::default(),
            host_passes: 0.0,
            inner: InnerReport::default(),
            timed: Phases::default(),
            earlier_passes: 0.0,
            is_on_path: false,
            is_drafting: false,
            checkpoint: None,
            checkpoint_passes: 0.0,
            started,
            reserve: Duration::ZERO,
            observer,
            interrupted: false,
        }
    }

    pub fn count(&mut self, passes: f64) {
        self.progress.passes += passes;
    }

    pub fn count_on_host(&mut self, passes: f64) {
        self.count(passes);
        self.host_passes += passes;
    }

    /// Tells the observer of a new reference point.
    pub fn publish(&mut self, objective: f64, gap: Option<f64>, proven: bool) {
        self.progress = Progress { objective, gap, proven, ..self.progress };
        log::debug!("{:?}", Progress { seconds: self.seconds(), ..self.progress });
        self.notify();
    }

    fn notify(&mut self) {
        (self.progress.seconds, self.progress.stage) = (self.seconds(), self.stage);
        self.interrupted |= (self.observer)(&self.progress).is_break();
    }

    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    pub fn phases(&self) -> Phases {
        let (Phases { copies, gradients: steps, curvature, .. }, subproblems) = (self.timed, self.inner.seconds);
        Phases {
            surveys: self.seconds() - copies - steps,
            copies,
            gradients: steps - curvature - subproblems,
            curvature,
            subproblems,
        }
    }

    /// Whether it is time for a checkpoint. If so, the wait for the next one begins. It is at least `least_passes`.
    pub fn is_checkpoint_due(&mut self, least_passes: f64) -> bool {
        let (passes, last) = (self.progress.passes, self.checkpoint_passes);
        let is_due = passes >= (CHECKPOINTS.0 * last).max(last + CHECKPOINTS.1.max(least_passes));
        if is_due {
            self.checkpoint_passes = passes;
        }
        is_due
    }

    /// Whether the observer or the time limit has stopped the fit.
    pub fn is_stopped(&mut self) -> bool {
        self.limit();
        self.interrupted || self.is_out_of_time()
    }

    /// Lends [`Self::is_stopped`] to `work`.
    pub fn watching<R>(&mut self, work: impl FnOnce(Watch) -> R) -> R {
        let monitor = Mutex::new(self);
        work(&|| lock(&monitor).is_stopped())
    }

    /// Hears how many seconds the evaluation at 0 took, which tells how early a model of many coefficients must stop.
    pub fn allow_for_proof(&mut self, seconds: f64) {
        self.reserve = Duration::from_secs_f64((LAST_EVALUATION.0 * seconds - LAST_EVALUATION.1).max(0.0));
    }

    fn is_out_of_time(&self) -> bool {
        self.plan.time_limit.is_some_and(|limit| self.started.elapsed() + self.reserve >= limit)
    }

    /// The limit that has been reached, if any.
    pub fn limit(&mut self) -> Option<Stop> {
        if self.progress.objective != 0.0 && self.seconds() > self.progress.seconds + HEARTBEAT {
            self.notify();
        }
        if self.interrupted {
            Some(Stop::Interrupted)
        } else if self.progress.passes - self.earlier_passes >= self.plan.max_passes {
            Some(Stop::MaxPasses)
        } else {
            self.is_out_of_time().then_some(Stop::TimeLimit)
        }
    }
}
