//! xdelta3 as a second matcher. Its VCDIFF output is translated into dsv's one delta form.
//!
//! The library has 32-bit lengths, so it sees a window of the base. Its copies from the target
//! itself become literals, which the compressor finds again. The patch is parsed here
//! (RFC 3284) because `vcdiff-reader` 1.0 loses its place after a copy that overlaps its output.

use super::{Delta, Op};

/// How far from its expected place xdelta3 can find a part of the target.
const MARGIN: usize = 8 << 20;
/// The library fails when its output buffer, sized by its input, cannot hold the VCDIFF header.
const MIN_LEN: usize = 32;

pub(super) fn diff(base: &[u8], target: &[u8], expected: u64) -> Option<Delta> {
    let expected = expected.min(base.len() as u64) as usize;
    let first = expected.saturating_sub(MARGIN);
    let window = &base[first..base.len().min(expected + target.len() + MARGIN)];
    let (mut delta, mut done) = (Delta::default(), 0);
    if window.len().min(target.len()) >= MIN_LEN {
        for (start, from, len) in source_copies(&xdelta3::encode(target, window)?)? {
            // Only what is checked here is trusted.
            if target.get(start..start + len)? == window.get(from..from + len)? {
                delta.literals.extend_from_slice(target.get(done..start)?);
                delta.ops.push(Op {
                    literal: (start - done) as u32,
                    copy: len as u32,
                    offset: (first + from) as u64,
                });
                done = start + len;
            }
        }
    }
    if done < target.len() {
        delta.literals.extend_from_slice(&target[done..]);
        delta.ops.push(Op {
            literal: (target.len() - done) as u32,
            copy: 0,
            offset: 0,
        });
    }
    Some(delta)
}

/// The target offset, source offset and length of each copy from the source.
fn source_copies(patch: &[u8]) -> Option<Vec<(usize, usize, usize)>> {
    const FROM_SOURCE: u8 = 1;
    const CHECKSUM: u8 = 4;
    // The last byte of the header rules out secondary compressors and custom code tables.
    let mut patch = patch.strip_prefix(b"\xd6\xc3\xc4\0\0")?;
    let (mut copies, mut window_start) = (Vec::new(), 0);
    while let Some(&flags) = patch.split_off_first() {
        let (source_len, source_start) = if flags & FROM_SOURCE == 0 {
            (0, 0)
        } else {
            (integer(&mut patch)?, integer(&mut patch)?)
        };
        let [_, target_len, _, data_len, codes_len, addresses_len] =
            [(); 6].map(|()| integer(&mut patch));
        patch.split_off(..data_len? + if flags & CHECKSUM == 0 { 0 } else { 4 })?;
        let mut codes = patch.split_off(..codes_len?)?;
        let mut addresses = Addresses {
            stream: patch.split_off(..addresses_len?)?,
            near: [0; 4],
            same: [0; 768],
            count: 0,
        };
        let mut at = 0;
        while let Some(&code) = codes.split_off_first() {
            for (len, mode) in instructions(code.into()).into_iter().flatten() {
                let len = if len == 0 { integer(&mut codes)? } else { len };
                if let Some(mode) = mode {
                    let from = addresses.next(mode, source_len + at)?;
                    if from + len <= source_len {
                        copies.push((window_start + at, source_start + from, len));
                    }
                }
                at += len;
            }
        }
        window_start += target_len?;
    }
    Some(copies)
}

/// What a code of the default table stands for: lengths (0 if it follows) and, for copies, address modes.
fn instructions(code: usize) -> [Option<(usize, Option<usize>)>; 2] {
    let add = |len| Some((len, None));
    let copy = |len, mode| Some((len, Some(mode)));
    match code {
        0..19 => [add(code.saturating_sub(1)), None],
        19..163 => [
            copy(
                if (code - 19).is_multiple_of(16) {
                    0
                } else {
                    3 + (code - 19) % 16
                },
                (code - 19) / 16,
            ),
            None,
        ],
        163..235 => [
            add(1 + (code - 163) % 12 / 3),
            copy(4 + (code - 163) % 3, (code - 163) / 12),
        ],
        235..247 => [add(1 + (code - 235) % 4), copy(4, 6 + (code - 235) / 4)],
        _ => [copy(4, code - 247), add(1)],
    }
}

/// The addresses of a window's copies, and the two caches that they are coded against.
struct Addresses<'a> {
    stream: &'a [u8],
    near: [usize; 4],
    same: [usize; 768],
    count: usize,
}

impl Addresses<'_> {
    fn next(&mut self, mode: usize, here: usize) -> Option<usize> {
        let address = match mode {
            0 => integer(&mut self.stream)?,
            1 => here.checked_sub(integer(&mut self.stream)?)?,
            2..6 => self.near[mode - 2] + integer(&mut self.stream)?,
            _ => self.same[(mode - 6) * 256 + usize::from(*self.stream.split_off_first()?)],
        };
        self.near[self.count % self.near.len()] = address;
        self.same[address % self.same.len()] = address;
        self.count += 1;
        Some(address)
    }
}

/// A number in seven-bit groups, highest group first.
fn integer(input: &mut &[u8]) -> Option<usize> {
    let len = input.iter().take(5).position(|&byte| byte < 0x80)? + 1;
    Some(
        input
            .split_off(..len)?
            .iter()
            .fold(0, |value, &byte| value << 7 | usize::from(byte & 0x7f)),
    )
}
