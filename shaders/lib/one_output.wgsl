// With several outputs, `softmax.wgsl` differentiates all of a row's products at once. They wait for it
// in `margins`, and so do its answers: MARGIN puts one output's there, and any other pass takes
// one out.

fn derivative(place: u32, product: f32) -> vec2f {
    let cell = place * row_pass.outputs + row_pass.output;
    if row_pass.derivative == MARGIN {
        margins[cell] = product;
    }
    return vec2f(margins[cell], 0.0);
}
