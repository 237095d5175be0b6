//! The texts of a column, in the order of their first use.
//!
//! Each ends in the table's end mark. In a sorted column, each may leave out the start that it
//! shares with the one before.

use super::Span;
use crate::codec::{Malformed, Settings, block, ints, varint};

const MAX_SHARED: usize = 32;

pub(super) fn put(out: &mut Vec<u8>, entries: &[&[u8]], end_mark: u8, settings: Settings) {
    varint::put(out, entries.len() as u64);
    if entries.is_empty() {
        return;
    }
    let len: usize = entries.iter().map(|entry| entry.len() + 1).sum();
    let mut shared = vec![0];
    shared.extend(entries.windows(2).map(|pair| {
        pair[0]
            .iter()
            .zip(pair[1])
            .take(MAX_SHARED)
            .take_while(|(a, b)| a == b)
            .count() as u64
    }));
    let encode = |shared: Option<&[u64]>| {
        let mut text = Vec::with_capacity(len);
        for (index, entry) in entries.iter().enumerate() {
            text.extend_from_slice(&entry[shared.map_or(0, |shared| shared[index] as usize)..]);
            text.push(end_mark);
        }
        let mut out = Vec::new();
        varint::put(&mut out, len as u64);
        varint::put(&mut out, (len - text.len()) as u64);
        block::put_text(&mut out, &text, settings);
        shared.inspect(|shared| ints::put(&mut out, shared, settings));
        out
    };
    let saved = shared.iter().sum::<u64>() as usize;
    let trimmed = (entries.len() >= 64 && saved * 4 > len).then(|| encode(Some(&shared)));
    out.extend(
        trimmed
            .into_iter()
            .chain([encode(None)])
            .min_by_key(Vec::len)
            .unwrap_or_default(),
    );
}

/// Appends at most `max_entries` texts to `arena`, each ending in `terminator`, and their spans
/// to `spans`. The arena stays within `max_arena` bytes.
pub(super) fn take(
    input: &mut &[u8],
    (max_entries, max_arena): (usize, usize),
    (end_mark, terminator): (u8, u8),
    arena: &mut Vec<u8>,
    spans: &mut Vec<Span>,
) -> Result<(), Malformed> {
    let count = varint::take_len(input, max_entries)?;
    if count == 0 {
        return Ok(());
    }
    let first = arena.len();
    let len = varint::take_len(input, max_arena.saturating_sub(first))?;
    let saved = varint::take_len(input, len)?;
    // The stored text goes at the end of its room, and the entries grow towards it from the front.
    arena.resize(first + len, 0);
    block::Block::take(input, len - saved)?.decode_stream(&mut arena[first + saved..])?;
    let shared = if saved > 0 {
        ints::take(input, count)?
    } else {
        Vec::new()
    };
    let (mut read, mut write, mut previous) = (first + saved, first, Span::default());
    spans.reserve(count);
    for index in 0..count {
        let own = arena[read..]
            .iter()
            .position(|&byte| byte == end_mark)
            .ok_or(Malformed::CUT_SHORT)?
            + 1;
        let kept = shared.get(index).copied().unwrap_or(0);
        if kept > u64::from(previous.len).min((read - write) as u64) {
            return Err(Malformed::WRONG_LENGTH);
        }
        let kept = kept as usize;
        if read > write {
            copy_forward(arena, previous.start as usize, write, kept, read);
            copy_forward(arena, read, write + kept, own, read);
        }
        previous = Span {
            start: write as u32,
            len: (kept + own) as u32,
        };
        spans.push(previous);
        (read, write) = (read + own, write + kept + own);
        arena[write - 1] = terminator;
    }
    if write == arena.len() {
        Ok(())
    } else {
        Err(Malformed::WRONG_LENGTH)
    }
}

/// Copies `len` bytes, or a fixed 16 where that is quicker and the excess stays below `unread`.
#[inline]
fn copy_forward(arena: &mut [u8], from: usize, to: usize, len: usize, unread: usize) {
    if len <= 16 && to + 16 <= unread && from + 16 <= arena.len() {
        arena.copy_within(from..from + 16, to);
    } else {
        arena.copy_within(from..from + len, to);
    }
}
