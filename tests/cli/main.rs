//! Tests through the real binary and real files. They share one executable, to link only once.

mod damage;
mod sandbox;
mod versions;
