//! The elastic net as a function of a move from an anchor, and its prox. `shaders/lib/penalty.wgsl` is its twin.

/// The separable part of the objective as a function of one coordinate's move δ from its anchor:
/// ψ(δ) + (ridge / 2) δ², where ψ is linear on each side of a kink and ψ(0) = 0. Outside
/// `low..=high` it is infinite.
///
/// ψ holds the anchor's gradient as well as the L1 term. Near the optimum the two cancel, and here
/// they have cancelled in f64, so rounding these numbers to f32 costs only relative accuracy.
#[derive(Clone, Copy, Debug)]
pub struct ShiftedPenalty {
    /// The move that makes the coefficient 0.
    pub kink: f64,
    /// ψ's slope below the kink.
    pub left: f64,
    /// ψ's slope above it.
    pub right: f64,
    pub ridge: f64,
    pub low: f64,
    pub high: f64,
}

/// The result of a proximal step on one coordinate.
#[derive(Clone, Copy, Debug)]
pub struct Prox {
    pub point: f64,
    /// `point` less the start, without the rounding of that subtraction.
    pub step: f64,
    /// The piece of ψ that it ends on: ∓1 below or above the kink, 0 on it, and ∓2 on a bound.
    pub side: f64,
}

/// The Jacobian of a prox that ends on this side.
#[inline(always)]
pub fn jacobian(side: f64) -> f64 {
    if side.abs() <= 1.0 { side.abs() } else { 0.0 }
}

impl ShiftedPenalty {
    /// ψ = 0.
    pub const FREE: Self =
        Self { kink: 0.0, left: 0.0, right: 0.0, ridge: 0.0, low: f64::NEG_INFINITY, high: f64::INFINITY };

    /// The kink, if the slope jumps there.
    #[inline(always)]
    pub fn corner(self) -> Option<f64> {
        (self.left != self.right).then_some(self.kink)
    }

    /// Whether ψ has a derivative everywhere.
    #[inline(always)]
    pub fn is_smooth(self) -> bool {
        self.left == self.right && self.low == f64::NEG_INFINITY && self.high == f64::INFINITY
    }

    /// Whether ψ has no derivative here.
    #[inline(always)]
    pub fn pins(self, at: f64) -> bool {
        self.corner() == Some(at) || at <= self.low || at >= self.high
    }

    /// ψ(to) − ψ(from), whatever the bounds.
    #[inline(always)]
    pub fn rise(self, from: f64, to: f64) -> f64 {
        let (above, below) = (|x| larger(x, self.kink), |x| smaller(x, self.kink));
        self.right * (above(to) - above(from)) + self.left * (below(to) - below(from))
    }

    /// Minimises slope · (z − from) + (z − from)² / (2 reach) + ψ(z).
    #[inline(always)]
    pub fn prox(self, from: f64, slope: f64, reach: f64) -> Prox {
        let (up, down) = (-(slope + self.right) * reach, -(slope + self.left) * reach);
        let to_kink = self.kink - from;
        // Without an L1 term there is no kink to rest on.
        let above = (up > to_kink) | (self.left == self.right);
        let side = if above { 1.0 } else { -f64::from(down < to_kink) };
        let step = if above { up } else { smaller(down, to_kink) };
        let free = if side == 0.0 { self.kink } else { from + step };
        let point = larger(self.low, smaller(free, self.high));
        let bound = 2.0 * (f64::from(free >= self.high) - f64::from((free <= self.low) & (free < self.high)));
        if bound == 0.0 { Prox { point, step, side } } else { Prox { point, step: point - from, side: bound } }
    }

    /// The element of slope + ∂ψ(at) that is nearest to 0.
    #[inline(always)]
    pub fn residual(self, at: f64, slope: f64) -> f64 {
        let low = slope + if at > self.kink { self.right } else { self.left };
        let high = slope + if at < self.kink { self.left } else { self.right };
        larger(
            if at > self.low { low } else { f64::NEG_INFINITY },
            if at < self.high { smaller(high, 0.0) } else { 0.0 },
        )
    }
}

// One instruction each, which `f64::max` and `f64::min` are not.
#[inline(always)]
fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

#[inline(always)]
fn smaller(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}
