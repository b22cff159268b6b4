// The groups of coordinates, in a kernel's `table`: four words for each group's norm, and then two for each member.
//
// Rust twin: `ShiftedGroups` in src/problem/penalty/shifted_groups.rs.

// Stands in for 0 under a division.
const TINY = 1e-37;

// `first` is the word at which its members begin. `weight` is λ, and `at_anchor` is ‖σx₀‖.
struct Norm { first: u32, size: u32, weight: f32, at_anchor: f32 }
// `scale` is σ.
struct Member { place: u32, scale: f32 }

fn norm_of(group: u32) -> Norm {
    return Norm(table[4u * group], table[4u * group + 1u], bitcast<f32>(table[4u * group + 2u]), bitcast<f32>(table[4u * group + 3u]));
}

fn member_of(norm: Norm, number: u32) -> Member {
    return Member(table[norm.first + 2u * number], bitcast<f32>(table[norm.first + 2u * number + 1u]));
}
