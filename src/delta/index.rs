//! Hash tables over a base, for copies from far away. Their answers are only candidates.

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
    /// Bits of the hash, then [`Self::REPEATED`], then the offset plus one.
    slots: Vec<u64>,
}

impl Lines {
    /// Longer lines are left to [`Grams`].
    pub const MAX_LEN: usize = 512;
    const REPEATED: u64 = 1 << 42;
    const TAG_SHIFT: u32 = 43;
    const PROBES: usize = 16;

    pub fn new(base: &[u8], max_bytes: usize) -> Self {
        let lines = memchr::memchr_iter(b'\n', base).count();
        let mut slots = vec![0; (2 * lines).min(max_bytes / 8) + Self::PROBES];
        let mut start = 0;
        for end in
            memchr::memchr_iter(b'\n', base).take_while(|&end| (end as u64) < Self::REPEATED - 1)
        {
            if end - start < Self::MAX_LEN {
                let (probes, tag) = Self::place(&base[start..end], slots.len());
                match slots[probes]
                    .iter_mut()
                    .find(|slot| **slot == 0 || **slot >> Self::TAG_SHIFT == tag)
                {
                    Some(slot @ 0) => *slot = tag << Self::TAG_SHIFT | (start as u64 + 1),
                    Some(slot) => *slot |= Self::REPEATED,
                    None => {}
                }
            }
            start = end + 1;
        }
        Self { slots }
    }

    /// The slots that may hold `line`, and its tag.
    #[inline]
    fn place(line: &[u8], slots: usize) -> (std::ops::Range<usize>, u64) {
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
        let first = bucket(hash, slots - Self::PROBES + 1);
        (
            first..first + Self::PROBES,
            hash >> 8 & (u64::MAX >> Self::TAG_SHIFT),
        )
    }

    /// The offset of `line`, given without its line break, and whether the base has it only once.
    #[inline]
    pub fn find(&self, line: &[u8]) -> Option<(usize, bool)> {
        let (probes, tag) = Self::place(line, self.slots.len());
        let slot = self.slots[probes]
            .iter()
            .take_while(|&&slot| slot != 0)
            .find(|&&slot| slot >> Self::TAG_SHIFT == tag)?;
        Some((
            (slot & (Self::REPEATED - 1)) as usize - 1,
            slot & Self::REPEATED == 0,
        ))
    }
}
