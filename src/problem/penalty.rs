//! The penalty, as a whole and as one coordinate sees it from an anchor.

/// h(x) = l1 ‖x‖₁ + (l2 / 2) ‖x‖².
#[derive(Clone, Copy, Debug)]
pub struct Penalty {
    pub l1: f64,
    pub l2: f64,
}

impl Penalty {
    pub fn is_none(self) -> bool {
        self.l1 == 0.0 && self.l2 == 0.0
    }

    pub fn value(self, x: f64) -> f64 {
        self.l1 * x.abs() + 0.5 * self.l2 * x * x
    }

    /// The view from a coordinate that stands at `x`, where the loss has this `gradient`, in
    /// units of `factor`.
    pub fn seen_from(self, x: f64, gradient: f64, factor: f64) -> Hinge {
        let smooth = gradient + self.l2 * x;
        Hinge {
            kink: -x / factor,
            left: (smooth - self.l1) * factor,
            right: (smooth + self.l1) * factor,
            ridge: self.l2 * factor * factor,
        }
    }
}

/// The separable part of the objective as a function of one coordinate's move δ from its anchor:
/// ψ(δ) + (ridge / 2) δ², where ψ is linear on each side of a kink and ψ(0) = 0.
///
/// ψ holds the anchor's gradient as well as the L1 term. Near the optimum the two cancel, and here
/// they have cancelled in f64, so rounding a hinge to f32 costs only relative accuracy.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hinge {
    /// The move that makes the coefficient 0.
    pub kink: f64,
    /// ψ's slope below the kink.
    pub left: f64,
    /// ψ's slope above it.
    pub right: f64,
    pub ridge: f64,
}

/// The result of a proximal step on one coordinate.
#[derive(Clone, Copy, Debug)]
pub struct Prox {
    pub point: f64,
    /// `point` less the start, without the rounding of that subtraction.
    pub step: f64,
    /// −1 below the kink, 1 above it and 0 on it. Its absolute value is the Jacobian of the prox.
    pub side: f64,
}

impl Hinge {
    /// ψ(to) − ψ(from).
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
        Prox { point: if side == 0.0 { self.kink } else { from + step }, step, side }
    }

    /// The element of slope + ∂ψ(at) that is nearest to 0.
    #[inline(always)]
    pub fn residual(self, at: f64, slope: f64) -> f64 {
        let low = slope + if at > self.kink { self.right } else { self.left };
        let high = slope + if at < self.kink { self.left } else { self.right };
        larger(low, smaller(high, 0.0))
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
