// Where a pass over the rows leaves its sums, for the kernels that follow.

// The rise of the loss, and Σ |r| over all outputs.
const RISE = 0u;
const ABSOLUTE = 1u;
// Each output's Σ r. After those comes each output's shift · x, which is part of every margin.
const SUMS = 2u;
