// Lines of the blocks of Σ hᵢ aᵢ aᵢᵀ, for a sparse shard. An invocation takes one entry, with those before it in its row.
//
// Each column is divided by the root of its own Σ h a², so that no sum exceeds 1. A term is split between two integer
// words, of which the fine one has room for all its carries. So no atomic has to wait for an answer.
//
// Rust twin: `Sparse::add_outer_products` in src/data/outer_products.rs.

#import grid

const UNLISTED = 0xffffffffu;
// The coarse word's units in 1.
const COARSE = 1073741824.0;

struct Hessian {
    lists: Lists,
    // The entries of this dispatch, and the number of the shard's first row.
    first_entry: u32,
    end_entry: u32,
    first_row: u32,
    // The slots in a block, and those whose lines are wanted.
    size: u32,
    first_line: u32,
    end_line: u32,
    // The fine word's units in one of the coarse word's.
    fine: f32,
    // An invocation looks back over a `window` of its row, beyond those entries that other dispatches take.
    skipped: u32,
    window: u32,
}

// A column's slot, and the first column of that slot's block.
struct Slot { number: u32, first_column: u32 }

@group(0) @binding(0) var<uniform> job: Hessian;
#import lists
@group(0) @binding(2) var<storage, read> slots: array<Slot>;
@group(0) @binding(3) var<storage, read> weights: array<f32>;
@group(0) @binding(4) var<storage, read> squares: array<f32>;
@group(0) @binding(5) var<storage, read_write> sums: array<atomic<i32>>;

fn scaled(entry: u32, root: f32) -> f32 {
    return root * value(entry) * inverseSqrt(max(squares[index(entry)], 1e-36));
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let entry = job.first_entry + group_index(group) * GROUP + lane;
    if entry >= job.end_entry {
        return;
    }
    let slot = slots[index(entry)];
    if slot.number == UNLISTED {
        return;
    }
    let row = line_of(entry);
    let root = sqrt(max(weights[job.first_row + row], 0.0));
    let own = scaled(entry, root) * COARSE;
    let last = entry + 1u - min(job.skipped, entry + 1u);
    let first = max(start(row), last - min(job.window, last));
    for (var end = last; own != 0.0 && end > first && index(end - 1u) >= slot.first_column; end--) {
        let other = slots[index(end - 1u)].number;
        let line = max(slot.number, other);
        if other != UNLISTED && other / job.size == line / job.size && slot.number / job.size == line / job.size && line >= job.first_line && line < job.end_line {
            let place = 2u * ((line - job.first_line) * job.size + min(slot.number, other) % job.size);
            let term = own * scaled(end - 1u, root);
            atomicAdd(&sums[place], i32(round(term)));
            atomicAdd(&sums[place + 1u], i32(round((term - round(term)) * job.fine)));
        }
    }
}
