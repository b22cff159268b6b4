//! Waiting for a fit. Python sees Ctrl-C only on its main thread, so the fit gets another, and the
//! caller's looks for signals and makes the fit's calls into Python.

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use proxqn::{Error, Progress};
use pyo3::prelude::*;

use crate::errors::{guarded, raised};

/// The time between two looks for a signal.
const LOOK: Duration = Duration::from_millis(50);

pub type Observer<'a> = &'a mut (dyn FnMut(&Progress) -> ControlFlow<()> + Send);
type Errand<'a> = Box<dyn FnOnce(Python) -> PyResult<()> + Send + 'a>;

/// The way from the fit's threads to the caller's.
pub struct Caller<'a>(Sender<Errand<'a>>);

impl<'a> Caller<'a> {
    /// Does `errand` there, with the GIL. If it raises, this fails and the fit ends with that exception.
    pub fn ask<R: Send + 'a>(&self, errand: impl FnOnce(Python) -> PyResult<R> + Send + 'a) -> proxqn::Result<R> {
        let (sender, reply) = mpsc::channel();
        let sent = self.0.send(Box::new(move |py| errand(py).map(|answer| drop(sender.send(answer)))));
        sent.ok().and_then(|()| reply.recv().ok()).ok_or_else(|| Error::Device("the fit was stopped".into()))
    }
}

/// Does `work` without the GIL, and at each look gives `show` the share that is done and a line on its progress. The first
/// exception, from a call or from a signal, stops the work and is raised.
pub fn wait_for<'a, R: Send>(
    py: Python,
    show: Option<&Py<PyAny>>,
    work: impl FnOnce(&Caller<'a>, Observer) -> proxqn::Result<R> + Send,
) -> PyResult<R> {
    let (is_stopped, latest) = (&AtomicBool::new(false), &Mutex::new(None::<Progress>));
    let latest = move || latest.lock().unwrap_or_else(PoisonError::into_inner);
    let look = move |py: Python| {
        let progress = latest().take();
        show.zip(progress).map_or(Ok(()), |(show, now)| show.call1(py, (now.share(), now.to_string())).map(drop))?;
        py.check_signals()
    };
    py.detach(|| {
        let (errands, inbox) = mpsc::channel::<Errand>();
        let fit = move || {
            let mut observer = |progress: &Progress| {
                *latest() = Some(*progress);
                if is_stopped.load(Ordering::Relaxed) { Break(()) } else { Continue(()) }
            };
            guarded(|| work(&Caller(errands), &mut observer))
        };
        std::thread::scope(move |scope| {
            let fit = std::thread::Builder::new().name("proxqn".into()).spawn_scoped(scope, fit)?;
            let served = loop {
                let outcome = match inbox.recv_timeout(LOOK) {
                    Ok(errand) => Python::attach(|py| errand(py).and_then(|()| look(py))),
                    Err(RecvTimeoutError::Timeout) => Python::attach(look),
                    Err(RecvTimeoutError::Disconnected) => break Python::attach(look),
                };
                if outcome.is_err() {
                    break outcome;
                }
            };
            is_stopped.store(true, Ordering::Relaxed);
            drop(inbox);
            let result = fit.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            served.and_then(|()| result.map_err(raised))
        })
    })
}
