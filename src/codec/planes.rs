//! Arrays of fixed-width numbers, split into planes: all first bytes, then all second bytes...
//!
//! The planes of signs and exponents compress well, and the noisy ones are stored raw. The split
//! needs no alignment, since a shifted array only rotates the planes.

use super::block::{self, Block};
use super::{Malformed, Settings, cost, general, varint};

const MIN_LEN: usize = 4 << 10;
const SAMPLE_LEN: usize = 16 << 10;
const WIDTHS: [usize; 3] = [2, 4, 8];

fn plane(bytes: &[u8], width: usize, index: usize) -> Vec<u8> {
    bytes[index..].iter().step_by(width).copied().collect()
}

fn differences(plane: &[u8]) -> Vec<u8> {
    let steps = plane.windows(2).map(|pair| pair[1].wrapping_sub(pair[0]));
    plane.first().copied().into_iter().chain(steps).collect()
}

/// The bytes that `sample` would take at `width`, and a bit for each plane that is better as differences.
fn plan(sample: &[u8], width: usize) -> (u64, u8) {
    (0..width).fold((0, 0), |(total, differenced), index| {
        let plane = plane(sample, width, index);
        let (plain, steps) = (
            cost::entropy_bytes(&plane),
            cost::entropy_bytes(&differences(&plane)),
        );
        (
            total + plain.min(steps),
            differenced | u8::from(steps + steps / 32 < plain) << index,
        )
    })
}

/// The stored form, if a sample from the middle suggests that planes beat plain bytes.
pub(super) fn encode(bytes: &[u8], settings: Settings) -> Option<Vec<u8>> {
    if bytes.len() < MIN_LEN {
        return None;
    }
    let start = bytes.len().saturating_sub(SAMPLE_LEN) / 16 * 8;
    let sample = &bytes[start..bytes.len().min(start + SAMPLE_LEN)];
    // Short planes look more orderly than they are, so wider splits are charged a little.
    let plans = WIDTHS.map(|width| (width, plan(sample, width)));
    let (width, (size, differenced)) = plans
        .into_iter()
        .min_by_key(|&(width, (size, _))| size + size * width as u64 / 256)?;
    if size + size / 32 >= general::quick_len(sample, 1) as u64 {
        return None;
    }
    let mut out = vec![width as u8, differenced];
    for index in 0..width {
        let mut plane = plane(bytes, width, index);
        if differenced >> index & 1 == 1 {
            plane = differences(&plane);
        }
        Block::of_symbols(&plane, settings).put(plane.len(), &mut out);
    }
    Some(out)
}

pub(super) fn decode(mut stored: &[u8], out: &mut [u8]) -> Result<(), Malformed> {
    match varint::take_byte(&mut stored)? {
        2 => join::<2>(stored, out),
        4 => join::<4>(stored, out),
        8 => join::<8>(stored, out),
        _ => Err(Malformed("byte planes have a bad width")),
    }
}

fn join<const WIDTH: usize>(mut stored: &[u8], out: &mut [u8]) -> Result<(), Malformed> {
    let differenced = varint::take_byte(&mut stored)?;
    let mut planes = Vec::with_capacity(WIDTH);
    for index in 0..WIDTH {
        let mut plane =
            block::take_stream(&mut stored, out.len().saturating_sub(index).div_ceil(WIDTH))?;
        if differenced >> index & 1 == 1 {
            let mut sum = 0_u8;
            for byte in plane.to_mut() {
                sum = sum.wrapping_add(*byte);
                *byte = sum;
            }
        }
        planes.push(plane);
    }
    let (items, tail) = out.as_chunks_mut::<WIDTH>();
    let whole: [&[u8]; WIDTH] = std::array::from_fn(|index| &planes[index][..items.len()]);
    for (at, item) in items.iter_mut().enumerate() {
        *item = whole.map(|plane| plane[at]);
    }
    for (byte, plane) in tail.iter_mut().zip(&planes) {
        *byte = plane[items.len()];
    }
    Ok(())
}
