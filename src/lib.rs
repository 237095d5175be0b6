//! Version control for datasets.

mod codec;
mod delta;
pub mod plan;
