//! Streams of integers whose count the reader knows.
//!
//! The main layout gives each value a one-byte token, which is compressed, and some raw bits.
//! A token names a bin of values (magnitude, second-highest bit and lowest bit, which is the sign
//! after zigzag) or one frequent value. So the compressor sees structure and never the noise.

use super::block::{self, Block, SHORT};
use super::{Compression, Effort, Malformed, Settings, cost, varint};
use std::borrow::Cow;

const PLAIN: u8 = 0;
const CONSTANT: u8 = 1;
/// Varints, compressed: best when long sequences of values repeat.
const VARINTS: u8 = 2;
const BINNED: u8 = 3;

/// Values below this are their own tokens.
const DIRECT: u64 = 16;
/// The raw bits of a later bin would not always fit in one unaligned word.
const MAX_BINS: usize = 240;
/// Shorter streams are not searched for frequent values.
const MIN_FOR_FREQUENT: usize = 64;

/// The values `base + 2 * n`, for every `n` of `bits` bits.
#[derive(Clone, Copy)]
struct Bin {
    base: u64,
    mask: u64,
    bits: u8,
}

impl Bin {
    const fn new(base: u64, bits: u8) -> Self {
        Self {
            base,
            mask: (1 << bits) - 1,
            bits,
        }
    }
}

static BINS: [Bin; 256] = {
    let mut bins = [Bin::new(0, 0); 256];
    let mut token = 0;
    while token < 256 {
        bins[token as usize] = if token < DIRECT {
            Bin::new(token, 0)
        } else {
            let top = token / 4;
            Bin::new((2 | token >> 1 & 1) << (top - 1) | token & 1, top as u8 - 2)
        };
        token += 1;
    }
    bins
};

#[inline]
fn token_of(value: u64) -> u8 {
    let top = (value | DIRECT).ilog2();
    let binned = u64::from(top) * 4 + (value >> (top - 1) & 1) * 2 + (value & 1);
    (if value < DIRECT { value } else { binned }) as u8
}

/// The tokens chosen for a stream.
struct Binning {
    /// Subtracted from every value first.
    floor: u64,
    /// The number of tokens that keep their bins. The tokens of `frequent` follow them.
    bins: usize,
    /// In ascending order, less the floor.
    frequent: Vec<u64>,
    /// The estimated size of the stream.
    bytes: u64,
}

/// Values in distinct slots of a smaller table are in distinct slots of this one too.
const SLOTS: usize = 2048;

#[inline]
fn slot_of(value: u64, slots: usize) -> usize {
    (value.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - slots.ilog2())) as usize
}

impl Binning {
    fn new(values: &[u64], effort: Effort) -> Self {
        let (low, high) = values.iter().fold((u64::MAX, 0), |(low, high), &value| {
            (value.min(low), value.max(high))
        });
        let floor = if low < DIRECT || values.is_empty() {
            0
        } else {
            low
        };
        let bins = usize::from(token_of(high - floor) | 1) + 1;
        let mut counts = [0_u32; 256];
        values
            .iter()
            .for_each(|&value| counts[usize::from(token_of(value - floor))] += 1);

        let mut gains = Vec::new();
        if values.len() >= MIN_FOR_FREQUENT && high - floor >= DIRECT {
            for (value, count) in repeated(
                values,
                floor,
                if effort == Effort::Strong {
                    1 << 17
                } else {
                    1 << 13
                },
            ) {
                let token = usize::from(token_of(value));
                let count = count.min(counts[token]);
                let rarity = cost::log2(counts[token].into()) - cost::log2(count.into());
                let saved = count as f32 * (f32::from(BINS[token].bits) - rarity);
                // Among many values some repeat by chance, so a token must repay more than its listing.
                let gain =
                    saved - 12.0 - 8.0 * varint::len(value) as f32 - 2.0 * (count as f32).sqrt();
                if gain > 0.0 {
                    gains.push((gain as u64, value, count));
                }
            }
            gains.sort_unstable_by(|a, b| b.cmp(a));
            gains.truncate(256 - bins);
            gains.sort_unstable_by_key(|&(_, value, _)| value);
        }
        for (index, &(_, value, count)) in gains.iter().enumerate() {
            let in_bin = &mut counts[usize::from(token_of(value))];
            *in_bin = in_bin.saturating_sub(count);
            counts[bins + index] = count;
        }
        let raw_bits: u64 = (0..bins)
            .map(|token| u64::from(counts[token]) * u64::from(BINS[token].bits))
            .sum();
        let used = counts.iter().filter(|&&count| count > 0).count();
        let bytes =
            cost::entropy_of(&counts) + raw_bits / 8 + (used / 2 + gains.len() * 3 / 2) as u64;
        Self {
            floor,
            bins,
            frequent: gains.iter().map(|&(_, value, _)| value).collect(),
            bytes,
        }
    }

    fn put(&self, out: &mut Vec<u8>, values: &[u64], settings: Settings) {
        out.push(BINNED);
        varint::put(out, self.floor);
        varint::put(out, self.frequent.len() as u64);
        let mut slots = Vec::new();
        if !self.frequent.is_empty() {
            out.push(self.bins as u8);
            slots.resize(SLOTS, (0, 0));
            let mut previous = 0;
            for (index, &value) in self.frequent.iter().enumerate() {
                varint::put(out, value - std::mem::replace(&mut previous, value));
                slots[slot_of(value, SLOTS)] = (value, (self.bins + index) as u8);
            }
        }
        let mut raw = Vec::with_capacity(values.len());
        let (mut pending, mut filled) = (0_u128, 0);
        let tokenize = |&value: &u64| {
            let value = value - self.floor;
            if let Some(&(frequent, token)) = slots.get(slot_of(value, SLOTS))
                && frequent == value
            {
                return token;
            }
            let token = token_of(value);
            let bin = BINS[usize::from(token)];
            pending |= u128::from((value - bin.base) >> 1) << filled;
            filled += usize::from(bin.bits);
            if filled >= 64 {
                raw.extend_from_slice(&(pending as u64).to_le_bytes());
                pending >>= 64;
                filled -= 64;
            }
            token
        };
        let tokens: Vec<u8> = values.iter().map(tokenize).collect();
        raw.extend_from_slice(&pending.to_le_bytes()[..filled.div_ceil(8)]);
        block::put_symbols(out, &tokens, settings);
        varint::put_sized(out, &raw);
    }
}

/// Values that repeat, less `floor` and at most one to a slot, each with a low estimate of its
/// count from about `votes` of them.
fn repeated(values: &[u64], floor: u64, votes: usize) -> impl Iterator<Item = (u64, u32)> {
    // Odd, so as not to fall in step with the usual periods.
    let stride = (values.len() / votes) | 1;
    // Each slot holds a majority vote, and counts the hits of its present holder.
    let mut slots = vec![(0_u64, 0_u32, 0_u32); values.len().next_power_of_two().min(SLOTS)];
    for value in values
        .iter()
        .step_by(stride)
        .map(|value| value - floor)
        .filter(|&value| value >= DIRECT)
    {
        let slot = slot_of(value, slots.len());
        let (holder, lead, count) = slots[slot];
        slots[slot] = match (holder == value, lead) {
            (true, _) => (holder, lead + 1, count + 1),
            (false, 0) => (value, 1, 1),
            (false, _) => (holder, lead - 1, count),
        };
    }
    slots
        .into_iter()
        .filter(|&(_, _, count)| count > 2)
        .map(move |(value, _, count)| (value, count * stride as u32))
}

/// The bytes that [`put`] would take, not counting what it gains from repeated sequences.
pub(super) fn estimate(values: &[u64]) -> u64 {
    Binning::new(values, Effort::Strong).bytes
}

/// Appends `values`, but not their count.
pub(super) fn put(out: &mut Vec<u8>, values: &[u64], settings: Settings) {
    let put_varints = |out: &mut Vec<u8>| values.iter().for_each(|&value| varint::put(out, value));
    if values.len() < SHORT {
        return put_varints(out);
    }
    if values[1..] == values[..values.len() - 1] {
        out.push(CONSTANT);
        return varint::put(out, values[0]);
    }
    let plain_len: usize = values.iter().map(|&value| varint::len(value)).sum();
    let mut best = Vec::new();
    if settings.compression != Compression::None {
        let binning = Binning::new(values, settings.effort);
        if binning.bins <= MAX_BINS {
            binning.put(&mut best, values, settings);
        }
        // With one byte to a value, the tokens have shown the compressor the same repeats.
        if best.is_empty()
            || settings.effort == Effort::Strong && plain_len > values.len()
            || values.len() < 256
        {
            let (mut varints, mut rival) = (Vec::with_capacity(plain_len), vec![VARINTS]);
            put_varints(&mut varints);
            varint::put(&mut rival, (plain_len - values.len()) as u64);
            Block::of_text(&varints, settings).put(plain_len, &mut rival);
            if best.is_empty() || rival.len() + rival.len() / 64 < best.len() {
                best = rival;
            }
        }
    }
    if best.is_empty() || plain_len < best.len() {
        out.push(PLAIN);
        put_varints(out);
    } else {
        out.extend_from_slice(&best);
    }
}

/// Yields the values of a stream a batch at a time.
pub(super) struct Reader<'a>(Source<'a>);

enum Source<'a> {
    Constant(u64),
    Decoded(std::vec::IntoIter<u64>),
    Varints {
        bytes: Cow<'a, [u8]>,
        at: usize,
    },
    Binned {
        floor: u64,
        bins: Bins,
        tokens: Cow<'a, [u8]>,
        at: usize,
        raw: &'a [u8],
        bit: usize,
    },
}

/// The meaning of each token, if it differs from [`BINS`].
type Bins = Option<Box<[Bin; 256]>>;

impl<'a> Reader<'a> {
    /// Reads a stream of `count` values off `input`. The caller has bounded `count`.
    pub fn take(input: &mut &'a [u8], count: usize) -> Result<Self, Malformed> {
        // A wide table has thousands of short streams, whose values take less room than their bins.
        if count * size_of::<u64>() < size_of_val(&BINS) {
            return Ok(Self(Source::Decoded(take(input, count)?.into_iter())));
        }
        Self::take_lazily(input, count)
    }

    fn take_lazily(input: &mut &'a [u8], count: usize) -> Result<Self, Malformed> {
        Ok(Self(match varint::take_byte(input)? {
            PLAIN => {
                let all = *input;
                (0..count).try_for_each(|_| varint::take(input).map(drop))?;
                Source::Varints {
                    bytes: all[..all.len() - input.len()].into(),
                    at: 0,
                }
            }
            CONSTANT => Source::Constant(varint::take(input)?),
            VARINTS => {
                let len = count + varint::take_len(input, count.saturating_mul(9))?;
                Source::Varints {
                    bytes: block::take_stream(input, len)?,
                    at: 0,
                }
            }
            BINNED => Source::Binned {
                floor: varint::take(input)?,
                bins: take_bins(input)?,
                tokens: block::take_stream(input, count)?,
                at: 0,
                raw: varint::take_sized(input)?,
                bit: 0,
            },
            _ => return Err(Malformed::UNKNOWN_CODEC),
        }))
    }

    /// Fills `out` with the next values.
    pub fn fill(&mut self, out: &mut [u64]) -> Result<(), Malformed> {
        match &mut self.0 {
            Source::Constant(value) => out.fill(*value),
            Source::Decoded(values) if values.len() < out.len() => {
                return Err(Malformed::CUT_SHORT);
            }
            Source::Decoded(values) => out
                .iter_mut()
                .zip(values)
                .for_each(|(slot, value)| *slot = value),
            Source::Varints { bytes, at } => {
                let mut rest = &bytes[*at..];
                for value in out {
                    *value = varint::take(&mut rest)?;
                }
                *at = bytes.len() - rest.len();
            }
            Source::Binned {
                floor,
                bins,
                tokens,
                at,
                raw,
                bit,
            } => {
                let tokens = tokens[*at..].get(..out.len()).ok_or(Malformed::CUT_SHORT)?;
                *at += out.len();
                let (bins, floor, raw, mut next_bit) =
                    (bins.as_deref().unwrap_or(&BINS), *floor, *raw, *bit);
                let bins = tokens.iter().map(|&token| bins[usize::from(token)]);
                if raw.is_empty() {
                    out.iter_mut()
                        .zip(bins)
                        .for_each(|(value, bin)| *value = floor.wrapping_add(bin.base));
                    return Ok(());
                }
                for (value, bin) in out.iter_mut().zip(bins) {
                    let extra = varint::word_at(raw, next_bit / 8) >> (next_bit % 8) & bin.mask;
                    *value = floor.wrapping_add(bin.base).wrapping_add(2 * extra);
                    next_bit += usize::from(bin.bits);
                }
                *bit = next_bit;
                if next_bit.div_ceil(8) > raw.len() {
                    return Err(Malformed::CUT_SHORT);
                }
            }
        }
        Ok(())
    }
}

fn take_bins(input: &mut &[u8]) -> Result<Bins, Malformed> {
    let frequent = varint::take_len(input, 255)?;
    if frequent == 0 {
        return Ok(None);
    }
    let mut bins = Box::new(BINS);
    let first = usize::from(varint::take_byte(input)?);
    let mut base = 0_u64;
    for bin in bins
        .get_mut(first..first + frequent)
        .ok_or(Malformed("a stream has too many tokens"))?
    {
        base = base.wrapping_add(varint::take(input)?);
        *bin = Bin::new(base, 0);
    }
    Ok(Some(bins))
}

/// Reads all `count` values of a stream. The caller has bounded `count`.
pub(super) fn take(input: &mut &[u8], count: usize) -> Result<Vec<u64>, Malformed> {
    if count < SHORT {
        return (0..count).map(|_| varint::take(input)).collect();
    }
    let mut reader = Reader::take_lazily(input, count)?;
    let mut values = vec![0; count];
    reader.fill(&mut values)?;
    Ok(values)
}
