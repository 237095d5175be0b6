//! Remotes. Every server here is started by its test, on loopback, with dummy credentials.

mod conformance;
mod faults;
mod lazy;
mod place;
mod refs;
mod serve;
mod web;
