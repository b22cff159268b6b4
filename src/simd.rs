//! Arithmetic that the compiler can vectorise, and the switch that picks the instruction set.
//!
//! Sums run over a fixed number of lanes and only `mul_add` is fused, so these functions give the same
//! bits with AVX2, AVX-512, NEON and scalar code.

/// Runs an expression compiled for the best instruction set of this processor. Only inlined code
/// gains, so whatever the expression calls in a hot loop is `#[inline(always)]`.
macro_rules! vectorized {
    ($body:expr) => {
        $crate::simd::dispatch(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use vectorized;

/// The `FnOnce` bound matters: a closure of another kind is called through a shim that is not
/// inlined, and so is compiled without the instruction set.
#[inline(always)]
pub fn dispatch<R>(kernel: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(kernel)
}

/// The name of the instruction set that [`vectorized`] picks.
#[cfg(feature = "cli")]
pub fn instruction_set() -> &'static str {
    match pulp::Arch::new() {
        #[cfg(target_arch = "x86_64")]
        pulp::Arch::V4(_) => "AVX-512",
        #[cfg(target_arch = "x86_64")]
        pulp::Arch::V3(_) => "AVX2",
        #[cfg(target_arch = "aarch64")]
        pulp::Arch::Neon(_) => "NEON",
        _ => "baseline instructions",
    }
}

/// Independent partial sums: two AVX-512 registers, enough to hide the latency of an addition.
pub const LANES: usize = 16;

/// Σ aᵢ bᵢ over the length of `a`.
#[inline(always)]
pub fn dot<T: Copy + Into<f64>>(a: &[T], b: &[f64]) -> f64 {
    sum_products(a, b, |a, b| a * b)
}

/// Σ product(aᵢ, bᵢ) over the length of `a`.
#[inline(always)]
pub fn sum_products<T: Copy + Into<f64>>(a: &[T], b: &[f64], product: impl Fn(f64, f64) -> f64) -> f64 {
    let (a_lanes, a_rest) = a.as_chunks::<LANES>();
    let (b_lanes, b_rest) = b[..a.len()].as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for (a, b) in a_lanes.iter().zip(b_lanes) {
        for lane in 0..LANES {
            sums[lane] += product(a[lane].into(), b[lane]);
        }
    }
    let mut rest = 0.0;
    for (&a, b) in a_rest.iter().zip(b_rest) {
        rest += product(a.into(), *b);
    }
    fold(sums) + rest
}

/// Σ aᵢ.
#[inline(always)]
pub fn sum(a: &[f64]) -> f64 {
    sum_products(a, a, |a, _| a)
}

/// Adds the lanes up. If the compiler saw the whole tree, it would split the caller's loop into
/// two-lane registers to match.
#[inline(always)]
pub fn fold(sums: [f64; LANES]) -> f64 {
    let half: [f64; 8] = std::hint::black_box(std::array::from_fn(|lane| sums[lane] + sums[lane + 8]));
    let quarter: [f64; 4] = std::array::from_fn(|lane| half[lane] + half[lane + 4]);
    (quarter[0] + quarter[2]) + (quarter[1] + quarter[3])
}

/// out += scale · a, over the shorter of the two.
#[inline(always)]
pub fn add_scaled<T: Copy + Into<f64>>(out: &mut [f64], scale: f64, a: &[T]) {
    for (out, &a) in out.iter_mut().zip(a) {
        *out += scale * a.into();
    }
}

/// Adds each row of `table`, whose rows are as long as `out`, to `out`.
#[inline(always)]
pub fn add_rows(out: &mut [f64], table: &[f64]) {
    match out {
        [only] => *only += sum(table),
        _ => table.chunks(out.len()).for_each(|row| add_scaled(out, 1.0, row)),
    }
}

/// Adds `row` to each row of `table`, whose rows are as long, on all threads.
pub fn add_to_rows(table: &mut [f64], row: &[f64]) {
    use rayon::prelude::*;
    /// Rows that one thread takes at a time.
    const RUN: usize = 4096;
    table.par_chunks_mut(RUN * row.len().max(1)).for_each(|run| {
        vectorized!(run.chunks_mut(row.len().max(1)).for_each(|own| add_scaled(own, 1.0, row)));
    });
}

/// A level of the processor's caches.
#[derive(Clone, Copy)]
pub enum Cache {
    First,
    Second,
}

/// Asks for the cache line at this address. It makes wide sweeps up to 1.4 times as fast.
#[inline(always)]
pub fn prefetch<T>(address: *const T, into: Cache) {
    #[cfg(target_arch = "x86_64")]
    if size_of::<T>() > 0 {
        use std::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1, _mm_prefetch};
        // SAFETY: every x86-64 processor has SSE, and a prefetch of any address is harmless.
        unsafe {
            match into {
                Cache::First => _mm_prefetch::<_MM_HINT_T0>(address.cast()),
                Cache::Second => _mm_prefetch::<_MM_HINT_T1>(address.cast()),
            }
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (address, into);
}

/// ln 2 in two parts; the first times a small integer is exact.
const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
/// Adding 1.5 · 2⁵² rounds to an integer and leaves it in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;

/// eˣ for x ≤ 0, without a branch. It is 0 below e⁻³⁰⁰, so that no square of it is subnormal.
#[inline(always)]
pub fn exp_negative(x: f64) -> f64 {
    let (mantissa, exponent) = exp_parts(x);
    if x < -300.0 { 0.0 } else { mantissa * power_of_two(exponent) }
}

/// eˣ for any x, without a branch.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    let (mantissa, exponent) = exp_parts(x.clamp(-750.0, 710.0));
    // The whole power may be out of range even where the result is not.
    let half = (exponent - ROUNDER).mul_add(0.5, ROUNDER);
    mantissa * power_of_two(half) * power_of_two(exponent - half + ROUNDER)
}

/// 2ᵏ, given k + [`ROUNDER`].
#[inline(always)]
fn power_of_two(exponent: f64) -> f64 {
    f64::from_bits(exponent.to_bits().wrapping_add(1023) << 52)
}

/// The m near 1 and k + [`ROUNDER`], for which eˣ = m · 2ᵏ.
#[inline(always)]
fn exp_parts(x: f64) -> (f64, f64) {
    const TAYLOR: [f64; 14] = {
        let mut terms = [1.0; 14];
        let mut power = 1;
        while power < 14 {
            terms[power] = terms[power - 1] / power as f64;
            power += 1;
        }
        terms
    };
    let shifted = x.mul_add(std::f64::consts::LOG2_E, ROUNDER);
    let exponent = shifted - ROUNDER;
    let rest = exponent.mul_add(-LN_2_LOW, exponent.mul_add(-LN_2_HIGH, x));
    (polynomial(&TAYLOR, rest), shifted)
}

/// ln(1 + x) for x > −1, without a branch.
#[inline(always)]
pub fn ln_1p(x: f64) -> f64 {
    ln_of(1.0 + x, x)
}

/// ln x for x > 0, without a branch. At 0 it is finite.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    let (normal, power) = if x < f64::MIN_POSITIVE { (x * (1_u64 << 54) as f64, 54.0) } else { (x, 0.0) };
    ln_of(normal, normal - 1.0) - power * std::f64::consts::LN_2
}

/// The logarithm of a normal number, which is 1 + x but for rounding.
#[inline(always)]
fn ln_of(whole: f64, x: f64) -> f64 {
    // ln m = 2 atanh s with s = (m − 1) / (m + 1), for the m in [√½, √2) that is 1 + x over a power of 2.
    const ATANH: [f64; 10] = {
        let mut terms = [0.0; 10];
        let mut power = 0;
        while power < 10 {
            terms[power] = 2.0 / (2 * power + 1) as f64;
            power += 1;
        }
        terms
    };
    const ONE: u64 = 1.0_f64.to_bits();
    let biased = whole.to_bits().wrapping_add(ONE - std::f64::consts::FRAC_1_SQRT_2.to_bits()) >> 52;
    let exponent = f64::from_bits(ROUNDER.to_bits() | biased) - (ROUNDER + 1023.0);
    let mantissa = f64::from_bits(whole.to_bits().wrapping_sub(biased << 52).wrapping_add(ONE));
    // Near 0, x itself has the digits that 1 + x lost.
    let excess = if exponent == 0.0 { x } else { mantissa - 1.0 };
    let s = excess / (2.0 + excess);
    exponent * std::f64::consts::LN_2 + s * polynomial(&ATANH, s * s)
}

/// Σ cᵢ xⁱ for an even number of terms, as two interleaved Horner chains.
#[inline(always)]
fn polynomial<const N: usize>(coefficients: &[f64; N], x: f64) -> f64 {
    let square = x * x;
    let (mut even, mut odd) = (coefficients[N - 2], coefficients[N - 1]);
    for pair in (0..N / 2 - 1).rev() {
        even = even.mul_add(square, coefficients[2 * pair]);
        odd = odd.mul_add(square, coefficients[2 * pair + 1]);
    }
    x.mul_add(odd, even)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exp_and_log_match_the_standard_library() {
        for step in 0..30_000 {
            let x = -f64::from(step) * 0.01;
            let small = x.exp();
            assert!((exp_negative(x) / small - 1.0).abs() < 1e-15, "exp {x}");
            for y in [small, -0.999_999 * small, 1.0 / small] {
                assert!((ln_1p(y) / y.ln_1p() - 1.0).abs() < 1e-15, "ln_1p {y}");
            }
        }
    }

    #[test]
    fn exp_matches_it_over_the_whole_range() {
        for x in (-8000..8000).map(|step| f64::from(step) * 0.0977).chain([f64::MIN, f64::INFINITY, f64::NEG_INFINITY])
        {
            assert!(exp(x) == x.exp() || (exp(x) - x.exp()).abs() <= 1e-15 * x.exp() + 1e-323, "exp {x}");
        }
        assert!(exp(f64::NAN).is_nan());
    }

    #[test]
    fn sums_are_right_on_each_side_of_a_lane() {
        for length in 0..=64 {
            let a: Vec<f64> = (1..=length).map(f64::from).collect();
            assert_eq!(vectorized!(sum(&a)), f64::from(length * (length + 1) / 2));
            assert_eq!(vectorized!(dot(&a, &a)), f64::from(length * (length + 1) * (2 * length + 1) / 6));
        }
    }
}
