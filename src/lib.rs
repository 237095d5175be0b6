//! Version control for datasets.
