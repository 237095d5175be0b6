//! Hash tables over a base, for copies from far away. Their answers are only candidates.

use std::ops::Range;

/// Folds two words into one in which every bit depends on all of theirs.
#[inline]
fn mix(a: u64, b: u64) -> u64 {
    let product = u128::from(a ^ 0x9e37_79b9_7f4a_7c15) * u128::from(b ^ 0xd6e8_feb8_6659_fd93);
    (product as u64 ^ (product >> 64) as u64).wrapping_mul(0x2545_f491_4f6c_dd1d)
}

#[inline]
fn mix_chunk(state: u64, chunk: &[u8; 16]) -> u64 {
    let words = u128::from_le_bytes(*chunk);
    mix(words as u64 ^ state, (words >> 64) as u64)
}

/// Maps a hash to `0..len` by its high bits.
#[inline]
fn bucket(hash: u64, len: usize) -> usize {
    ((u128::from(hash) * len as u128) >> 64) as usize
}

/// Finds strings of `LEN` bytes that start at every `step`th offset of the base, `WAYS` for each hash.
pub(super) struct Grams<const LEN: usize, const WAYS: usize> {
    pub step: usize,
    /// The bits of a slot that number a sample, from one. The others hold bits of its hash, so
    /// that most misses never touch the base.
    sample_mask: u32,
    buckets: Vec<[u32; WAYS]>,
}

impl<const LEN: usize, const WAYS: usize> Grams<LEN, WAYS> {
    /// Bytes of table for each sample.
    const SAMPLE_BYTES: usize = 6;

    pub fn new(base: &[u8], min_step: usize, max_bytes: usize) -> Self {
        let step = base
            .len()
            .div_ceil((max_bytes / Self::SAMPLE_BYTES).clamp(1, 1 << 28))
            .max(min_step);
        let samples = base
            .len()
            .checked_sub(LEN)
            .map_or(0, |last| last / step + 1);
        let sample_mask = (samples as u32 + 1).next_power_of_two() - 1;
        let mut buckets = vec![[0; WAYS]; samples * Self::SAMPLE_BYTES / (4 * WAYS) + 1];
        // Backwards, so that the earliest of equal strings stays: it has the most base after it.
        for sample in (0..samples).rev() {
            let Some(hash) = Self::hash(&base[sample * step..]) else {
                continue;
            };
            let len = buckets.len();
            let slots = &mut buckets[bucket(hash, len)];
            slots.copy_within(..WAYS - 1, 1);
            slots[0] = hash as u32 & !sample_mask | (sample as u32 + 1);
        }
        Self {
            step,
            sample_mask,
            buckets,
        }
    }

    #[inline]
    fn hash(bytes: &[u8]) -> Option<u64> {
        let gram = bytes.first_chunk::<LEN>()?;
        let word = |at: usize| {
            gram[at..]
                .first_chunk()
                .map_or(0, |&word| u64::from_le_bytes(word))
        };
        let hash = mix(word(0), word(LEN.min(16) - 8).rotate_left(1));
        Some(if LEN > 16 {
            mix_chunk(hash, gram.last_chunk()?)
        } else {
            hash
        })
    }

    /// Calls `visit` with each offset at which the base may hold the start of `bytes`.
    #[inline]
    pub fn find(&self, bytes: &[u8], mut visit: impl FnMut(usize)) {
        let Some(hash) = Self::hash(bytes) else {
            return;
        };
        for slot in self.buckets[bucket(hash, self.buckets.len())] {
            if (slot ^ hash as u32) <= self.sample_mask && slot != 0 {
                visit(((slot & self.sample_mask) as usize - 1) * self.step);
            }
        }
    }
}

/// Finds whole lines of the base, however short, as after a re-sort or a shuffle.
pub(super) struct Lines {
    /// Bits of the hash, then the bit `repeated`, then the offset plus one.
    slots: Vec<Slot>,
    /// The lowest bit that no offset needs. It is set for a line that the base has twice.
    repeated: u64,
}

/// Six bytes, since the table is what limits the size of a base.
#[derive(Clone, Copy)]
struct Slot([u8; 6]);

impl Slot {
    const MASK: u64 = (1 << 48) - 1;

    #[inline]
    fn new(value: u64) -> Self {
        let [bytes @ .., _, _] = value.to_le_bytes();
        Self(bytes)
    }

    #[inline]
    fn get(self) -> u64 {
        let mut bytes = [0; 8];
        bytes[..6].copy_from_slice(&self.0);
        u64::from_le_bytes(bytes)
    }
}

impl Lines {
    /// Longer lines are left to [`Grams`].
    pub const MAX_LEN: usize = 512;
    /// Lines beyond this offset would leave too few bits for the hash.
    const MAX_OFFSET: usize = 1 << 36;
    const PROBES: usize = 32;

    pub fn new(base: &[u8], max_bytes: usize) -> Self {
        let base = &base[..base.len().min(Self::MAX_OFFSET)];
        let count = memchr::memchr_iter(b'\n', base).count();
        let slots = (2 * count).min(max_bytes / size_of::<Slot>()) + Self::PROBES;
        let mut lines = Self {
            slots: vec![Slot::new(0); slots],
            repeated: (base.len() as u64 + 1).next_power_of_two(),
        };
        // Hashing a batch before storing it lets the cache misses overlap.
        let (mut start, mut batch) = (0, Vec::with_capacity(64));
        for end in memchr::memchr_iter(b'\n', base) {
            if end - start < Self::MAX_LEN {
                batch.push((lines.place(&base[start..end]), start));
            }
            if batch.len() == batch.capacity() {
                lines.insert(&mut batch);
            }
            start = end + 1;
        }
        lines.insert(&mut batch);
        lines
    }

    fn insert(&mut self, batch: &mut Vec<((Range<usize>, u64), usize)>) {
        // Reading each first slot stands in for a prefetch, which safe Rust lacks.
        let firsts = batch
            .iter()
            .map(|((probes, _), _)| self.slots[probes.start].0[0]);
        std::hint::black_box(firsts.fold(0, |all, byte| all | byte));
        for ((probes, tag), start) in batch.drain(..) {
            if let Some((at, slot)) = self.probe(probes, tag) {
                self.slots[at] = Slot::new(match slot {
                    0 => tag | (start as u64 + 1),
                    _ => slot | self.repeated,
                });
            }
        }
    }

    /// The first of `probes` that is empty or has `tag`, and its value.
    #[inline]
    fn probe(&self, probes: Range<usize>, tag: u64) -> Option<(usize, u64)> {
        let values = self.slots[probes.clone()].iter().map(|slot| slot.get());
        probes
            .zip(values)
            .find(|&(_, slot)| slot == 0 || slot ^ tag < 2 * self.repeated)
    }

    /// The slots that may hold `line`, and its tag.
    #[inline]
    fn place(&self, line: &[u8]) -> (Range<usize>, u64) {
        let state = line.as_chunks().0.iter().fold(line.len() as u64, mix_chunk);
        let hash = match (line.last_chunk(), line.first_chunk(), line.last_chunk()) {
            (Some(last), ..) => mix_chunk(state, last),
            (_, Some(&first), Some(&last)) => mix(
                u64::from_le_bytes(first) ^ state,
                u64::from_le_bytes(last).rotate_left(1),
            ),
            _ => mix(
                line.iter()
                    .fold(0, |word, &byte| word << 8 | u64::from(byte)),
                state,
            ),
        };
        let first = bucket(hash, self.slots.len() - Self::PROBES + 1);
        (
            first..first + Self::PROBES,
            hash.wrapping_mul(2 * self.repeated) & Slot::MASK,
        )
    }

    /// The offset of `line`, given without its line break, and whether the base has it only once.
    #[inline]
    pub fn find(&self, line: &[u8]) -> Option<(usize, bool)> {
        let (probes, tag) = self.place(line);
        let (_, slot) = self.probe(probes, tag)?;
        let offset = (slot & (self.repeated - 1)).checked_sub(1)?;
        Some((offset as usize, slot & self.repeated == 0))
    }
}
