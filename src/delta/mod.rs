//! Deltas: copy from the base, or insert literals.
//!
//! Pure: no files and no threads. A delta never copies from its own output, so chains fold.

pub mod fold;
mod index;
mod matcher;
mod path;
mod scan;
pub mod sketch;
#[cfg(test)]
mod tests;
mod tidy;
mod walk;
#[cfg(feature = "xdelta3")]
mod xdelta;

pub use matcher::BaseIndex;

use crate::codec::Malformed;

/// Appends `literal` bytes of the literals, then `copy` bytes from `offset` of the base.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Op {
    pub literal: u32,
    /// May be 0, and then `offset` means nothing.
    pub copy: u32,
    pub offset: u64,
}

/// One segment of a version as changes to its base. The ops use up the literals exactly.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Delta {
    pub ops: Vec<Op>,
    pub literals: Vec<u8>,
}

impl Delta {
    /// Appends the segment to `out`.
    pub fn apply(&self, base: &[u8], out: &mut Vec<u8>) -> Result<(), Malformed> {
        let mut literals = &self.literals[..];
        for op in &self.ops {
            let literal = literals.split_off(..op.literal as usize);
            out.extend_from_slice(literal.ok_or(Malformed("a delta runs out of literals"))?);
            if op.copy > 0 {
                let copied = usize::try_from(op.offset)
                    .ok()
                    .and_then(|at| base.get(at..)?.get(..op.copy as usize));
                out.extend_from_slice(
                    copied.ok_or(Malformed("a delta copies from beyond its base"))?,
                );
            }
        }
        Ok(())
    }
}

/// The algorithm that finds copies. Both give the same form of delta.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Matcher {
    #[default]
    Native,
    Xdelta3,
}

impl Matcher {
    /// Whether this build has the matcher.
    pub fn available(self) -> bool {
        self == Self::Native || cfg!(feature = "xdelta3")
    }
}

/// How to match one target.
#[derive(Clone, Copy, Debug)]
pub struct DiffOptions {
    pub matcher: Matcher,
    /// The offset of the base where the target probably starts. It may be off by many kilobytes.
    pub expected: u64,
    /// Spends more time for a smaller delta.
    pub thorough: bool,
    /// The stored size, roughly, beyond which the delta cannot matter.
    pub give_up_at: usize,
}
