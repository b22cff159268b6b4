//! The numbers in a kernel's uniform.

/// A number in a kernel's uniform.
pub trait Word {
    fn word(self) -> u32;
}

impl Word for usize {
    fn word(self) -> u32 {
        self as u32
    }
}

impl Word for bool {
    fn word(self) -> u32 {
        self.into()
    }
}

impl Word for f64 {
    fn word(self) -> u32 {
        (self as f32).to_bits()
    }
}

/// A kernel's uniform, from its fields in order.
macro_rules! words {
    ($($field:expr),* $(,)?) => { [$($crate::backend::gpu::device::Word::word($field)),*] };
}
pub(in crate::backend::gpu) use words;
