//! Waiting for a fit. Python sees Ctrl-C only on its main thread, so the fit gets another, and the
//! caller's looks for signals and carries a cluster's messages.

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;

use proxqn::binding::Exchange;
use proxqn::{Error, Progress};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::errors::{guarded, raised};

/// The time between two looks for a signal.
const LOOK: Duration = Duration::from_millis(50);

pub type Observer<'a> = &'a mut (dyn FnMut(&Progress) -> ControlFlow<()> + Send);

/// Does `work` without the GIL. Its exchange calls `carrier`. The first exception, from that or from
/// a signal, stops the work and is raised.
pub fn wait_for<R: Send>(
    py: Python,
    carrier: Option<&Py<PyAny>>,
    work: impl FnOnce(Exchange, Observer) -> proxqn::Result<R> + Send,
) -> PyResult<R> {
    let is_stopped = &AtomicBool::new(false);
    let carry = |py: Python, request: &[u8]| -> PyResult<Vec<u8>> {
        let reply = carrier.into_pyobject(py)?.call1((PyBytes::new(py, request),))?;
        Ok(reply.cast::<PyBytes>()?.as_bytes().to_vec())
    };
    py.detach(|| {
        let (requests, inbox) = mpsc::channel::<(Vec<u8>, Sender<Vec<u8>>)>();
        let fit = move || {
            let exchange = |request| {
                let (sender, reply) = mpsc::channel();
                let sent = requests.send((request, sender));
                sent.ok().and_then(|()| reply.recv().ok()).ok_or_else(|| Error::Device("the fit was stopped".into()))
            };
            let mut observer = |_: &Progress| if is_stopped.load(Ordering::Relaxed) { Break(()) } else { Continue(()) };
            guarded(|| work(&exchange, &mut observer))
        };
        std::thread::scope(move |scope| {
            let fit = std::thread::Builder::new().name("proxqn".into()).spawn_scoped(scope, fit)?;
            let served = loop {
                let outcome = match inbox.recv_timeout(LOOK) {
                    Ok((request, replies)) => {
                        Python::attach(|py| carry(py, &request)).map(|reply| drop(replies.send(reply)))
                    }
                    Err(RecvTimeoutError::Timeout) => Python::attach(|py| py.check_signals()),
                    Err(RecvTimeoutError::Disconnected) => break Ok(()),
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
