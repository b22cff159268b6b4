// Every kernel runs in workgroups of GROUP invocations. A grid with more than FOLD workgroups is
// folded into two dimensions, because one holds only 65,535.

const GROUP = 64u;
const FOLD = 32768u;

fn group_index(group: vec3u) -> u32 {
    return group.y * FOLD + group.x;
}
