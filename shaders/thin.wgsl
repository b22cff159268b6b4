// The rows' weights in a Hessian, and a systematic sample of them. A row's chance goes by its curvature and its leverage,
// and its weight makes up for that.
//
// Rust twin: `thin` in src/backend/cpu/hessian.rs.

#import grid
#import reduce

// The stages. PICK takes one output's curvatures, and adds up what CHANCES needs. That gives each row its chance in
// ticks. Once prefix sums have run over those, DRAW takes each row at which they pass a whole number.
const PICK = 0u;
const CHANCES = 1u;
const DRAW = 2u;

const TICKS = 4096u;
const HEDGE = 0.25;

struct Thin { stage: u32, rows: u32, groups: u32, stride: u32, output: u32, has_leverages: u32, sample: f32 }

@group(0) @binding(0) var<uniform> job: Thin;
@group(0) @binding(1) var<storage, read> curvatures: array<f32>;
@group(0) @binding(2) var<storage, read> leverages: array<f32>;
// What the last stage has added up.
@group(0) @binding(3) var<storage, read> totals: array<f32>;
@group(0) @binding(4) var<storage, read_write> weights: array<f32>;
@group(0) @binding(5) var<storage, read_write> ticks: array<u32>;
// Each drawn row's number plus 1.
@group(0) @binding(6) var<storage, read_write> listing: array<u32>;
@group(0) @binding(7) var<storage, read_write> partials: array<f32>;

// The 1 is the intercept's column. The limit is for a row with little weight, which may be far larger than the columns' sizes.
fn leverage(row: u32) -> f32 {
    if job.has_leverages == 0u {
        return 1.0;
    }
    return 1.0 + select(f32(job.rows), leverages[row], leverages[row] < f32(job.rows));
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    var own = vec4f();
    for (var row = group.x * GROUP + lane; row < job.rows; row += job.groups * GROUP) {
        var weight = curvatures[row * job.stride + job.output];
        if job.stage == CHANCES {
            let hedge = HEDGE * totals[0] / f32(job.rows);
            let share = (weight + hedge) * leverage(row) / max(totals[2] + hedge * totals[3], 1e-36);
            ticks[row] = u32(clamp(job.sample * share * f32(TICKS), 1.0, f32(TICKS)));
        } else if job.stage == DRAW {
            let ends = vec2u(ticks[row], ticks[row + 1u]) + TICKS / 2u;
            let is_drawn = ends.x / TICKS != ends.y / TICKS;
            weight *= f32(is_drawn) * f32(TICKS) / f32(ends.y - ends.x);
            if is_drawn {
                listing[ends.x / TICKS] = row + 1u;
            }
        }
        weights[row] = weight;
        own += vec4f(weight, weight, weight * leverage(row), leverage(row));
    }
    // The second sum stands where `scatter.wgsl` looks for Σ |r|.
    let all = reduce(lane, own, false);
    if lane < 4u {
        partials[lane * job.groups + group.x] = all;
    }
}
