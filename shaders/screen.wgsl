// Finishes the products of a scan, and finds the columns where they are large. An invocation takes a run of 32 columns.
//
// It first sifts: it adds those columns to the run's mask, and counts the mask's bits. Once prefix sums have turned the
// counts into ranks, it copies the products of the listed columns, one output's after another's.
//
// Rust twin: `Problem::support_and` in src/problem/evaluation.rs.

#import grid
#import totals

struct Screen {
    is_copy: u32,
    // The columns that are listed. If those are all, the masks and the ranks are not read.
    count: u32,
    width: u32,
    outputs: u32,
    stride: u32,
    has_terms: u32,
    // The weights of the base's products and of the changes'.
    of_base: f32,
    of_changes: f32,
    least: f32,
}

@group(0) @binding(0) var<uniform> job: Screen;
@group(0) @binding(1) var<storage, read> base: array<f32>;
@group(0) @binding(2) var<storage, read> sums: array<f32>;
@group(0) @binding(3) var<storage, read> totals: array<f32>;
// What multiplies `least` in each column, and the origin that was taken from its entries.
@group(0) @binding(4) var<storage, read> terms: array<vec2f>;
@group(0) @binding(5) var<storage, read_write> masks: array<u32>;
@group(0) @binding(6) var<storage, read_write> ranks: array<u32>;
@group(0) @binding(7) var<storage, read_write> products: array<f32>;

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let run = group_index(group) * GROUP + lane;
    if 32u * run >= job.width {
        return;
    }
    var mask = masks[run];
    var next = ranks[run];
    if job.count == job.width {
        mask = 0xffffffffu;
        next = 32u * run;
    }
    for (var column = 32u * run; column < min(32u * run + 32u, job.width); column++) {
        let bit = 1u << (column % 32u);
        // A copy is for the listed columns, and a sifting for the others.
        if ((mask & bit) != 0u) != (job.is_copy != 0u) {
            continue;
        }
        var term = vec2f(1.0, 0.0);
        if job.has_terms != 0u {
            term = terms[column];
        }
        for (var output = 0u; output < job.outputs; output++) {
            let change = sums[column * job.stride + output] + term.y * totals[SUMS + output];
            let product = job.of_base * base[output * job.width + column] + job.of_changes * change;
            if job.is_copy != 0u {
                products[output * job.count + next] = product;
            } else if abs(product) >= job.least * term.x {
                mask |= bit;
            }
        }
        next++;
    }
    if job.is_copy == 0u {
        masks[run] = mask;
        ranks[run] = countOneBits(mask);
    }
}
