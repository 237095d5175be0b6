//! The byte comparisons under the matcher, written so that the compiler vectorises them.

/// The number of equal bytes at the start of `a` and `b`.
#[inline]
pub(super) fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    const WORDS_FIRST: usize = 128;
    const CHUNK: usize = 512;
    let len = a.len().min(b.len());
    let (a, b) = (&a[..len], &b[..len]);
    let mut at = 0;
    while let (Some(&x), Some(&y)) = (a[at..].first_chunk(), b[at..].first_chunk()) {
        let difference = u64::from_le_bytes(x) ^ u64::from_le_bytes(y);
        if difference != 0 {
            return at + difference.trailing_zeros() as usize / 8;
        }
        at += 8;
        if at == WORDS_FIRST {
            at += CHUNK
                * a[at..]
                    .chunks_exact(CHUNK)
                    .zip(b[at..].chunks_exact(CHUNK))
                    .take_while(|(x, y)| x == y)
                    .count();
        }
    }
    at + a[at..]
        .iter()
        .zip(&b[at..])
        .take_while(|(x, y)| x == y)
        .count()
}

/// The number of equal bytes at the end of `a` and `b`.
#[inline]
pub(super) fn common_suffix(mut a: &[u8], mut b: &[u8]) -> usize {
    let mut len = 0;
    while let (Some((a_rest, &x)), Some((b_rest, &y))) =
        (a.split_last_chunk(), b.split_last_chunk())
    {
        let difference = u64::from_le_bytes(x) ^ u64::from_le_bytes(y);
        if difference != 0 {
            return len + difference.leading_zeros() as usize / 8;
        }
        (a, b, len) = (a_rest, b_rest, len + 8);
    }
    len + a
        .iter()
        .rev()
        .zip(b.iter().rev())
        .take_while(|(x, y)| x == y)
        .count()
}

/// Calls `visit` with each offset in `range` where `haystack` agrees with `needle` on four bytes
/// that are `STRIDE` apart, in ascending order, until it returns false.
#[inline]
pub(super) fn look_alikes<const STRIDE: usize>(
    haystack: &[u8],
    range: std::ops::Range<usize>,
    needle: &[u8],
    mut visit: impl FnMut(usize) -> bool,
) {
    const LANES: usize = 32;
    let Some(needle) = needle.get(..=3 * STRIDE) else {
        return;
    };
    let probe: [u8; 4] = std::array::from_fn(|index| needle[index * STRIDE]);
    for start in range.clone().step_by(LANES) {
        let Some(window) = haystack.get(start..start + LANES + 3 * STRIDE) else {
            let agrees =
                |&at: &usize| (0..4).all(|index| haystack[at + index * STRIDE] == probe[index]);
            (start..range.end.min(haystack.len().saturating_sub(3 * STRIDE)))
                .filter(agrees)
                .all(visit);
            return;
        };
        let mut hits = [0_u8; LANES];
        for (lane, hit) in hits.iter_mut().enumerate() {
            let agrees = |index: usize| window[lane + index * STRIDE] == probe[index];
            *hit = u8::from(agrees(0) & agrees(1) & agrees(2) & agrees(3));
        }
        if hits == [0; LANES] {
            continue;
        }
        // The multiplication gathers the low bit of each byte into the top byte.
        let gather =
            |&word: &[u8; 8]| u64::from_le_bytes(word).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        let mut mask = hits
            .as_chunks()
            .0
            .iter()
            .rfold(0, |mask, word| mask << 8 | gather(word));
        while mask != 0 {
            let at = start + mask.trailing_zeros() as usize;
            if at >= range.end || !visit(at) {
                return;
            }
            mask &= mask - 1;
        }
    }
}
