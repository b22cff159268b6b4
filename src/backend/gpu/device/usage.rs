//! The account of a device's work.

use serde::Serialize;

/// The work of the GPU during a fit.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct GpuUsage {
    /// Kernels launched.
    pub dispatches: u64,
    /// Times that the host waited for numbers from the device.
    pub readbacks: u64,
    /// The seconds that the host spent waiting for the device to take or finish work. The rest of a fit's time is the host's own.
    pub wait_seconds: f64,
    /// Bytes sent to the device.
    pub bytes_up: u64,
    /// Bytes read from it.
    pub bytes_down: u64,
    /// Bytes that the kernels read and write in device memory, as counted from their formulas.
    pub bytes_moved: u64,
    /// Their floating-point operations, counted likewise.
    pub flops: u64,
    /// The most bytes held on the device at one time.
    pub peak_bytes: u64,
    /// The passes that the CPU made in f64, to set up, refine and certify.
    pub host_passes: f64,
}
