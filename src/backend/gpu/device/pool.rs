//! Devices that stay open between fits, with their compiled pipelines.

use std::ops::Deref;
use std::sync::Mutex;

use super::handle::{Device, Opening};
use super::usage::GpuUsage;
use crate::Result;
use crate::parallel::lock;

/// The most idle devices. Fits that run at the same time each have their own.
const MOST_IDLE: usize = 4;

/// Each with the process that opened it. A forked child has a copy of this list, but not of the driver's threads.
static IDLE: Mutex<Vec<(u32, Device)>> = Mutex::new(Vec::new());

/// The sole use of a device. It goes back to the pool afterwards, unless it has failed.
pub struct Lease(Option<Device>);

impl Lease {
    pub fn new(opening: Opening) -> Result<Self> {
        let idle = {
            let mut idle = lock(&IDLE);
            let is_suited =
                |(process, device): &(u32, Device)| *process == std::process::id() && device.opening == opening;
            idle.iter().position(is_suited).map(|place| idle.remove(place).1)
        };
        let device = match idle.filter(|device| device.fault.get().is_none()) {
            Some(device) => device,
            None => Device::open(opening)?,
        };
        device.usage.replace(GpuUsage::default());
        device.capacity.set(u64::MAX);
        Ok(Self(Some(device)))
    }
}

impl Deref for Lease {
    type Target = Device;

    fn deref(&self) -> &Device {
        self.0.as_ref().expect("a lease has its device until it is dropped")
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        // The wait gives the fit's memory back, and shows whether the device has lasted.
        let Some(device) = self.0.take().filter(|device| device.confirm().is_ok()) else { return };
        let mut idle = lock(&IDLE);
        if idle.len() < MOST_IDLE {
            idle.push((std::process::id(), device));
        }
    }
}
