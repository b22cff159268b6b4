//! The groups' norms as a function of a move from an anchor, and their prox. `shaders/group_prox.wgsl` is its twin.
//!
//! A group adds λ‖σx‖ to its members' own [`ShiftedPenalty`]s, where x is the anchor's x₀ plus the move. The norm's tangent at
//! x₀ is in those penalties already, where it has cancelled against the gradient in f64. What is left is its Bregman
//! divergence, which shrinks with the move.
//!
//! If the norm is to end at N, it acts on each member as a ridge of κσ² about 0, with κ = λ / N. So the prox is that of the
//! members under this ridge, at the one N that it reproduces.

use super::shifted::{ShiftedPenalty, jacobian};

/// Steps of Newton's method on N. One suffices if the metric is the same for all members, and else about four.
const MOST_STEPS: usize = 30;

/// Every coordinate is in one group. One without a norm, such as that of the intercepts, has the weight 0.
#[derive(Clone, Default)]
pub struct ShiftedGroups {
    /// The members, group by group.
    pub members: Vec<Member>,
    pub norms: Vec<Norm>,
}

#[derive(Clone, Copy)]
pub struct Member {
    pub place: usize,
    /// σ.
    pub scale: f64,
}

#[derive(Clone, Copy)]
pub struct Norm {
    /// Where its members begin, and how many they are.
    pub first: usize,
    pub size: usize,
    /// λ, and ‖σx₀‖.
    pub weight: f64,
    pub at_anchor: f64,
}

/// One group with its members' penalties. Its functions take and give a number for each member.
#[derive(Clone, Copy)]
pub struct Group<'a> {
    pub members: &'a [Member],
    weight: f64,
    at_anchor: f64,
    /// Those of all coordinates.
    penalties: &'a [ShiftedPenalty],
}

/// A member after the prox. Where the metric is the identity, the Jacobian is diag(`mask`) + `spoke` `spoke`ᵀ.
#[derive(Clone, Copy, Default)]
pub struct Shrunk {
    pub point: f64,
    pub step: f64,
    pub mask: f64,
    pub spoke: f64,
}

/// A group's norm at some move.
#[derive(Clone, Copy)]
pub struct Stretch {
    pub norm: f64,
    /// `norm` less that at the anchor, without the rounding of that subtraction.
    growth: f64,
    /// λ times the norm's height above its tangent at the anchor.
    pub rise: f64,
}

impl ShiftedGroups {
    pub fn group<'a>(&'a self, norm: &Norm, penalties: &'a [ShiftedPenalty]) -> Group<'a> {
        let &Norm { first, size, weight, at_anchor } = norm;
        Group { members: &self.members[first..][..size], weight, at_anchor, penalties }
    }

    pub fn each<'a>(&'a self, penalties: &'a [ShiftedPenalty]) -> impl Iterator<Item = Group<'a>> {
        self.norms.iter().map(|norm| self.group(norm, penalties))
    }
}

impl Group<'_> {
    #[inline(always)]
    fn each(&self) -> impl Iterator<Item = (usize, f64, ShiftedPenalty)> {
        self.members.iter().enumerate().map(|(own, member)| (own, member.scale, self.penalties[member.place]))
    }

    /// κ at a norm, or 0 where the group vanishes.
    #[inline(always)]
    pub fn stiffness(&self, norm: f64) -> f64 {
        if norm > 0.0 { self.weight / norm } else { 0.0 }
    }

    /// κ less its value at the anchor.
    #[inline(always)]
    fn stiffening(&self, norm: f64, growth: f64) -> f64 {
        if self.at_anchor > 0.0 { -self.stiffness(self.at_anchor) * (growth / norm) } else { self.stiffness(norm) }
    }

    /// Whether its coefficients can only rest at 0 together.
    pub fn has_norm(&self) -> bool {
        self.weight > 0.0
    }

    #[inline]
    pub fn stretch(&self, at: impl Fn(usize) -> f64) -> Stretch {
        let (mut squares, mut along, mut moved) = (0.0, 0.0, 0.0);
        for (own, scale, penalty) in self.each() {
            let (start, step) = (-scale * penalty.kink, scale * at(own));
            (squares, along, moved) = (squares + (start + step).powi(2), along + start * step, moved + step * step);
        }
        let (norm, old) = (squares.sqrt(), self.at_anchor);
        let along = if old > 0.0 { along / old } else { 0.0 };
        if 2.0 * (old + along) <= old {
            return Stretch { norm, growth: norm - old, rise: self.weight * (norm - old - along) };
        }
        let rise = self.weight * (moved - along * along).max(0.0) / (norm + old + along);
        Stretch { norm, growth: (2.0 * old * along + moved) / (norm + old), rise }
    }

    /// The change of the members' penalties and of the norm's, from one move to another.
    #[inline]
    pub fn rise(&self, from: impl Fn(usize) -> f64, to: impl Fn(usize) -> f64) -> f64 {
        let own: f64 = self.each().map(|(own, _, penalty)| penalty.rise(from(own), to(own))).sum();
        own + (self.stretch(to).rise - self.stretch(from).rise)
    }

    /// With the group at 0 and these slopes there: a member's least subgradient without the norm, over σ. The group stays at 0
    /// unless the length of those exceeds λ.
    #[inline(always)]
    fn pull(&self, scale: f64, penalty: ShiftedPenalty, slope: f64) -> f64 {
        let tangent = self.stiffness(self.at_anchor) * scale * scale * -penalty.kink;
        penalty.residual(penalty.kink, slope - tangent) / scale
    }

    /// Minimises ψ(z) + Σ slope · (z − from) + curvature · (z − from)² / 2. `model` gives those three for each member.
    pub fn prox(&self, model: &[[f64; 3]], out: &mut Vec<Shrunk>) {
        out.clear();
        let (mut squares, mut curved) = (0.0, 0.0);
        for ((_, scale, penalty), &[from, slope, curvature]) in self.each().zip(model) {
            let square = self.pull(scale, penalty, slope + curvature * (penalty.kink - from)).powi(2);
            (squares, curved) = (squares + square, curved + square * (curvature / (scale * scale)));
            out.push(Shrunk { point: penalty.kink, step: penalty.kink - from, ..Shrunk::default() });
        }
        if !self.has_norm() {
            return self.shrink(model, 0.0, 0.0, out);
        } else if squares.sqrt() <= self.weight {
            return;
        }
        // N over the norm that it gives is concave in N, so Newton's method from 0 rises to where that is 1.
        let mut norm = ((squares.sqrt() - self.weight) * (squares / curved)).max(f64::MIN_POSITIVE.sqrt());
        let (mut growth, mut free) = (norm - self.at_anchor, 1.0);
        for _ in 0..MOST_STEPS {
            self.shrink(model, self.stiffness(norm), self.stiffening(norm, growth), out);
            let found = self.stretch(|own| out[own].point);
            if found.norm == 0.0 {
                return;
            }
            let (mut masked, mut moved) = (0.0, 0.0);
            for ((_, scale, penalty), own) in self.each().zip(&*out) {
                masked += own.mask * (scale * (own.point - penalty.kink) / found.norm).powi(2);
                moved += (scale * own.point).powi(2);
            }
            free = masked.max(f64::EPSILON);
            let miss = if 2.0 * norm < self.at_anchor { found.norm - norm } else { found.growth - growth };
            if miss.abs() <= 16.0 * f64::EPSILON * moved.sqrt() {
                break;
            }
            let step = (miss / free).max(-0.9 * norm);
            (norm, growth) = (norm + step, growth + step);
        }
        let weight = (self.stiffness(norm) / free).sqrt() / norm;
        for (((_, scale, penalty), [.., curvature]), own) in self.each().zip(model).zip(out) {
            own.spoke = weight * scale * scale * (own.point - penalty.kink) * own.mask / curvature.sqrt();
        }
    }

    /// Each member's own prox under the ridge κσ².
    #[inline(always)]
    fn shrink(&self, model: &[[f64; 3]], stiffness: f64, stiffening: f64, out: &mut [Shrunk]) {
        for (((_, scale, penalty), &[from, slope, curvature]), out) in self.each().zip(model).zip(out) {
            let reach = 1.0 / (curvature + stiffness * scale * scale);
            let prox =
                penalty.prox(from, slope + scale * scale * (stiffness * from - stiffening * penalty.kink), reach);
            let mask = jacobian(prox.side) * curvature * reach;
            *out = Shrunk { point: prox.point, step: prox.step, mask, spoke: 0.0 };
        }
    }

    /// Writes the element of slope + ∂ψ(at) that is nearest to 0. Returns the share by which the slopes' length exceeds λ, or 0.
    pub fn residuals(&self, at: impl Fn(usize) -> f64, slope: impl Fn(usize) -> f64, out: &mut Vec<f64>) -> f64 {
        let Stretch { norm, growth, .. } = self.stretch(&at);
        out.clear();
        if !self.has_norm() {
            out.extend(self.each().map(|(own, _, penalty)| penalty.residual(at(own), slope(own))));
            return 0.0;
        } else if norm == 0.0 {
            out.extend(self.each().map(|(own, scale, penalty)| self.pull(scale, penalty, slope(own))));
            let excess = (out.iter().map(|pull| pull * pull).sum::<f64>().sqrt() / self.weight - 1.0).max(0.0);
            out.iter_mut().zip(self.members).for_each(|(pull, member)| *pull *= member.scale * excess / (1.0 + excess));
            return excess;
        }
        let (stiffness, stiffening, mut surplus) = (self.stiffness(norm), self.stiffening(norm, growth), 0.0);
        for (own, scale, penalty) in self.each() {
            let of_norm = scale * scale * (stiffness * at(own) - stiffening * penalty.kink);
            out.push(penalty.residual(at(own), slope(own) + of_norm));
            let share = out[own] / scale / self.weight;
            surplus += share * (share - 2.0 * scale * (at(own) - penalty.kink) / norm);
        }
        (surplus / (1.0 + (1.0 + surplus).max(0.0).sqrt())).max(0.0)
    }
}
