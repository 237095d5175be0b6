//! Version control for datasets.

mod codec;
mod content;
mod delta;
pub mod plan;

pub use content::{CellChange, ChangedRow, ContentDiff, TableDiff, TableRow, TextDiff};
