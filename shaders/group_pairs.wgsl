// The passes over the pairs on either side of `group_prox.wgsl`. `run.slot` is the number of all coordinates, and
// `run.other_slot` that of the groups.
//
// Rust twin: `prox` in src/backend/cpu/groups.rs.

#import grid
#import pairs
#import groups

// Writes −D^½ U c for each coordinate.
const SLOPES = 0u;
// Adds this shard's share to each group's Uᵀw, where w wᵀ is the part of its Jacobian that is not diagonal.
const SPOKES = 1u;
// Any other mode adds up Uᵀẑ, and then the lower triangle of UᵀJU.

@group(0) @binding(3) var<storage, read> table: array<u32>;
@group(0) @binding(4) var<storage, read_write> work: array<f32>;
@group(0) @binding(5) var<storage, read_write> spokes: array<f32>;
@group(0) @binding(6) var<storage, read_write> partials: array<f32>;

fn root_at(place: u32) -> f32 {
    return sqrt(diagonal[run.first + place]);
}

// One of the last mode's sums, over a workgroup's coordinates and groups.
fn add_up(output: u32, group: u32) -> f32 {
    let is_projection = output < run.width;
    let columns = select(columns_of(output - min(output, run.width)), vec2u(output), is_projection);
    let share = (run.length + run.groups - 1u) / run.groups;
    var sum = 0.0;
    for (var place = group * share; place < min(run.length, (group + 1u) * share); place++) {
        let weight = work[select(run.slot, 0u, is_projection) + run.first + place];
        if weight != 0.0 {
            let root = root_at(place);
            sum += weight * u(columns.x, place, root) * select(u(columns.y, place, root), 1.0, is_projection);
        }
    }
    for (var row = run.first_group + group; row < run.other_slot && !is_projection; row += run.all_groups) {
        sum += spokes[row * run.width + columns.x] * spokes[row * run.width + columns.y];
    }
    return sum;
}

@compute @workgroup_size(GROUP)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let number = group_index(group) * GROUP + lane;
    if MODE == SLOPES {
        if number < run.length {
            var product = 0.0;
            for (var column = 0u; column < run.width; column++) {
                product += coefficient(column) * u(column, number, root_at(number));
            }
            work[run.first + number] = -root_at(number) * product;
        }
    } else if MODE == SPOKES {
        if number < run.other_slot * run.width {
            let norm = norm_of(number / run.width);
            var sum = select(spokes[number], 0.0, run.first == 0u);
            for (var member = 0u; member < norm.size && norm.weight > 0.0; member++) {
                let place = member_of(norm, member).place - run.first;
                if place < run.length {
                    sum += work[2u * run.slot + run.first + place] * u(number % run.width, place, root_at(place));
                }
            }
            spokes[number] = sum;
        }
    } else if group_index(group) < run.groups {
        for (var output = lane; output < run.width + triangle(run.width); output += GROUP) {
            partials[output * run.all_groups + run.first_group + group_index(group)] = add_up(output, group_index(group));
        }
    }
}
