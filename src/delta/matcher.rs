//! The native matcher.

use super::{Delta, DiffOptions, Op};
use std::sync::OnceLock;

/// A base, ready to be matched against any number of targets.
pub struct BaseIndex<'a> {
    base: &'a [u8],
    step: usize,
    table: OnceLock<Vec<u32>>,
}

fn slot(bytes: &[u8], slots: usize) -> Option<usize> {
    let word = u128::from_le_bytes(*bytes.first_chunk()?);
    let hash = ((word as u64)
        .wrapping_mul(0x9e37_79b9_7f4a_7c15)
        .rotate_left(31)
        ^ (word >> 64) as u64)
        .wrapping_mul(0xd6e8_feb8_6659_fd93);
    Some(((u128::from(hash) * slots as u128) >> 64) as usize)
}

fn common(a: &[u8], b: &[u8]) -> usize {
    let whole = 32
        * a.chunks_exact(32)
            .zip(b.chunks_exact(32))
            .take_while(|(a, b)| a == b)
            .count();
    whole
        + a[whole..]
            .iter()
            .zip(&b[whole..])
            .take_while(|(a, b)| a == b)
            .count()
}

impl<'a> BaseIndex<'a> {
    /// Takes no time: the hash table, of at most `max_index_bytes`, is built when first needed.
    pub fn new(base: &'a [u8], max_index_bytes: usize) -> Self {
        let step = base
            .len()
            .div_ceil((max_index_bytes / 8).clamp(1, 1 << 30))
            .max(16);
        Self {
            base,
            step,
            table: OnceLock::new(),
        }
    }

    fn find(&self, bytes: &[u8]) -> Option<usize> {
        let table = self.table.get_or_init(|| {
            let mut table = vec![0; 2 * (self.base.len() / self.step) + 1];
            for at in (0..self.base.len()).step_by(self.step).rev() {
                if let Some(slot) = slot(&self.base[at..], table.len()) {
                    table[slot] = (at / self.step) as u32;
                }
            }
            table
        });
        Some(table[slot(bytes, table.len())?] as usize * self.step)
    }

    /// The delta that makes `target`, or `None` once it cannot matter.
    pub fn diff(&self, target: &[u8], options: &DiffOptions) -> Option<Delta> {
        let (mut delta, mut done, mut at, mut end) =
            (Delta::default(), 0, 0, options.expected as usize);
        while at < target.len() {
            let try_at = |from: usize| {
                Some((from, common(self.base.get(from..)?, &target[at..])))
                    .filter(|found| found.1 >= 16)
            };
            let Some((from, len)) =
                try_at(end + at - done).or_else(|| try_at(self.find(&target[at..])?))
            else {
                at += 1;
                continue;
            };
            let back = target[done..at]
                .iter()
                .rev()
                .zip(self.base[..from].iter().rev())
                .take_while(|(a, b)| a == b)
                .count();
            delta.literals.extend_from_slice(&target[done..at - back]);
            delta.ops.push(Op {
                literal: (at - back - done) as u32,
                copy: (back + len) as u32,
                offset: (from - back) as u64,
            });
            (at, done, end) = (at + len, at + len, from + len);
        }
        if done < target.len() {
            delta.literals.extend_from_slice(&target[done..]);
            delta.ops.push(Op {
                literal: (target.len() - done) as u32,
                copy: 0,
                offset: 0,
            });
        }
        (crate::codec::estimate_delta(&delta) <= options.give_up_at as u64).then_some(delta)
    }
}
