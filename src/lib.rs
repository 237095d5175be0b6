//! Version control for datasets.

mod codec;
mod delta;
