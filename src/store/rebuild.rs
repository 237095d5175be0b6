//! Turning a chain of records into bytes, which the caller then checks.
//!
//! Sparse deltas are folded. Where a delta has so many ops that composing them would cost more
//! than copying the version, and the version is small, the intermediate version is built instead.

use std::collections::HashMap;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex};

use super::chain::Chain;
use super::{Bytes, Kind, Store, Stored};
use crate::codec::{self, Malformed};
use crate::delta::Delta;
use crate::delta::fold::{Fold, Piece};
use crate::error::{IoContext, Result};
use crate::runtime::locked;

/// Folding one op costs about as much as copying this many bytes.
const BYTES_PER_OP: u64 = 1024;
/// Decoded deltas waiting to be folded may hold this much memory.
const RUN_BYTES: usize = 8 << 20;
/// A whole segment that is asked for and not cached this often goes to a scratch file.
const SPILL_AFTER: u32 = 3;

const OUT_OF_RANGE: Malformed = Malformed("a delta copies from beyond its base");

/// Rebuilds the top of one chain.
pub(super) struct Rebuilder {
    chain: Chain,
    spill: Mutex<Spill>,
}

/// A version whose rows were shuffled needs all of the whole record for each of its segments.
/// Decoded segments then wait in a scratch file, so that each is decoded only a few times.
#[derive(Default)]
struct Spill {
    decodes: HashMap<usize, u32>,
    file: Option<(std::fs::File, Bytes)>,
}

/// A delta record with all its segments decoded.
struct Decoded<'a> {
    link: &'a Stored,
    segments: Vec<Arc<Delta>>,
}

impl Rebuilder {
    pub fn new(chain: Chain) -> Self {
        Self {
            chain,
            spill: Mutex::default(),
        }
    }

    /// Fetches this span of each link that is on a remote, since edits seldom move data far.
    /// A failure is left for the read itself to meet.
    pub fn prefetch(&self, span: std::ops::Range<u64>) {
        let mut links = self.chain.links.iter();
        let _ = links.try_for_each(|link| link.record.prefetch(&span));
    }

    /// The delta links, and the whole record under them unless the chain has a floor.
    fn parts(&self) -> (&[Stored], Option<&Stored>) {
        match self.chain.links.split_last() {
            Some((last, deltas)) if last.record.header.kind == Kind::Whole => (deltas, Some(last)),
            _ => (&self.chain.links, None),
        }
    }

    /// Builds a top that is not large.
    pub fn build_all(&self, store: &Store) -> Result<Bytes> {
        let links = &self.chain.links;
        if links.iter().any(|link| link.record.header.is_large()) {
            let header = links[0].record.header;
            let mut out = vec![0; header.size as usize];
            store.runtime.fill(&mut out, 1 << header.shift, |at, out| {
                self.fold(store, header.span(at).start, out)
            })?;
            return Ok(out.into());
        }
        let (deltas, whole) = self.parts();
        let floor = match (whole, &self.chain.floor) {
            (Some(whole), _) => decode_all(store, whole)?,
            (None, floor) => floor.clone().ok_or(OUT_OF_RANGE)?,
        };
        if deltas.is_empty() {
            return Ok(floor);
        }
        // Two buffers take turns, since fresh memory costs more than the copying.
        let (mut current, mut spare) = (None::<Vec<u8>>, Vec::new());
        let mut replay = |run: &mut Vec<Decoded<'_>>| -> Result<()> {
            if !run.is_empty() {
                apply_run(store, run, current.as_deref().unwrap_or(&floor), &mut spare)?;
                spare = current
                    .replace(std::mem::take(&mut spare))
                    .unwrap_or_default();
                run.clear();
            }
            Ok(())
        };
        let (mut run, mut held) = (Vec::new(), 0);
        for link in deltas.iter().rev() {
            store.runtime.check_interrupt()?;
            let segments =
                (0..link.record.header.segments()).map(|at| Ok(Arc::new(decode_delta(link, at)?)));
            let decoded = Decoded {
                link,
                segments: segments.collect::<Result<_>>()?,
            };
            let ops: usize = decoded.segments.iter().map(|delta| delta.ops.len()).sum();
            let dense = ops as u64 * BYTES_PER_OP > link.record.header.size;
            if dense || held > RUN_BYTES {
                replay(&mut run)?;
                held = 0;
            }
            held += decoded
                .segments
                .iter()
                .map(|delta| memory(delta))
                .sum::<usize>();
            run.push(decoded);
            if dense {
                replay(&mut run)?;
            }
        }
        replay(&mut run)?;
        Ok(current.unwrap_or_default().into())
    }

    /// Builds one segment of a large top.
    pub fn build_segment(&self, store: &Store, at: usize) -> Result<Bytes> {
        let top = &self.chain.links[0];
        let header = top.record.header;
        if header.kind == Kind::Whole {
            return self.whole_segment(store, top, at);
        }
        let mut out = vec![0; header.span_len(at)];
        self.fold(store, header.span(at).start, &mut out)?;
        Ok(out.into())
    }

    fn fold(&self, store: &Store, start: u64, out: &mut [u8]) -> Result<()> {
        let (deltas, whole) = self.parts();
        let mut fold = Fold::new(start, out);
        for link in deltas {
            descend(&mut fold, link, |at| {
                store.deltas.get_or_make((link.place, at), || {
                    let delta = decode_delta(link, at)?;
                    let held = memory(&delta);
                    Ok((Arc::new(delta), held))
                })
            })?;
        }
        let (out, mut copies) = fold.finish()?;
        let Some(whole) = whole else {
            return copy_from(
                self.chain.floor.as_deref().unwrap_or_default(),
                0,
                &copies,
                out,
            );
        };
        // Cut at segment borders and sort, so that each segment is fetched once. The last comes
        // first, because a thread working just below this one may be busy with the first.
        let header = whole.record.header;
        let segment_of = |piece: &Piece| (piece.from >> header.shift) as usize;
        let mut at = 0;
        while let Some(piece) = copies.get_mut(at) {
            if piece.source().end > header.size {
                return Err(OUT_OF_RANGE.into());
            }
            let rest = piece.split_off(header.span(segment_of(piece)).end - piece.from);
            copies.extend(rest);
            at += 1;
        }
        copies.sort_by_key(segment_of);
        for group in copies.chunk_by(|a, b| segment_of(a) == segment_of(b)).rev() {
            let at = segment_of(&group[0]);
            copy_from(
                &self.whole_segment(store, whole, at)?,
                header.span(at).start,
                group,
                out,
            )?;
        }
        Ok(())
    }

    fn whole_segment(&self, store: &Store, whole: &Stored, at: usize) -> Result<Bytes> {
        let span = whole.record.header.span(at);
        {
            let spill = locked(&self.spill);
            if let Some((_, mapped)) = &spill.file
                && spill.decodes.get(&at) >= Some(&SPILL_AFTER)
            {
                return Ok(mapped.slice(span.start as usize..span.end as usize));
            }
        }
        store.wholes.get_or_make((whole.place, at), || {
            let mut bytes = vec![0; whole.record.header.span_len(at)];
            decode_whole(whole, at, &mut bytes)?;
            let mut spill = locked(&self.spill);
            let decodes = spill.decodes.get(&at).unwrap_or(&0) + 1;
            if decodes == SPILL_AFTER {
                spill.keep(store, whole.record.header.size, span.start, &bytes)?;
            }
            spill.decodes.insert(at, decodes);
            let held = bytes.len();
            Ok((bytes.into(), held))
        })
    }
}

impl Spill {
    /// Each part of the file is written once, before anyone reads that part through the mapping.
    fn keep(&mut self, store: &Store, size: u64, start: u64, bytes: &[u8]) -> Result<()> {
        let action = "write a scratch file in";
        let (file, _) = match &mut self.file {
            Some(open) => open,
            empty => {
                let file = store.home.scratch()?;
                let mapped = file
                    .set_len(size)
                    .and_then(|()| Bytes::map(&file))
                    .cannot(action, &store.home.path)?;
                empty.insert((file, mapped))
            }
        };
        file.write_all_at(bytes, start)
            .cannot(action, &store.home.path)
    }
}

/// Applies a run of deltas, lowest first, to `base`.
fn apply_run(store: &Store, run: &[Decoded<'_>], base: &[u8], out: &mut Vec<u8>) -> Result<()> {
    let header = run[run.len() - 1].link.record.header;
    if let [only] = run {
        out.clear();
        out.reserve(header.size as usize);
        return Ok(only
            .segments
            .iter()
            .try_for_each(|delta| delta.apply(base, out))?);
    }
    match out.capacity() < header.size as usize {
        true => *out = vec![0; header.size as usize],
        false => out.resize(header.size as usize, 0),
    }
    store.runtime.fill(out, 1 << header.shift, |at, out| {
        let mut fold = Fold::new(header.span(at).start, out);
        for Decoded { link, segments } in run.iter().rev() {
            descend(&mut fold, link, |at| Ok(segments[at].clone()))?;
        }
        let (out, copies) = fold.finish()?;
        copy_from(base, 0, &copies, out)
    })
}

/// Feeds `fold` the segments of `link` that it wants.
fn descend(
    fold: &mut Fold<'_>,
    link: &Stored,
    segment: impl Fn(usize) -> Result<Arc<Delta>>,
) -> Result<()> {
    let header = link.record.header;
    if fold
        .wanted()
        .last()
        .is_some_and(|range| range.end > header.size)
    {
        return Err(OUT_OF_RANGE.into());
    }
    let mut wanted: Vec<usize> = fold
        .wanted()
        .iter()
        .flat_map(|range| header.covering(range))
        .collect();
    wanted.dedup();
    for at in wanted {
        fold.feed(header.span(at).start, &*segment(at)?);
    }
    Ok(fold.descend()?)
}

/// `part` is the base from offset `start` on, where no piece starts earlier.
fn copy_from(part: &[u8], start: u64, copies: &[Piece], out: &mut [u8]) -> Result<()> {
    for piece in copies {
        let bytes = part
            .get((piece.from - start) as usize..)
            .and_then(|rest| rest.get(..piece.len as usize));
        out[piece.at as usize..][..piece.len as usize].copy_from_slice(bytes.ok_or(OUT_OF_RANGE)?);
    }
    Ok(())
}

fn decode_all(store: &Store, whole: &Stored) -> Result<Bytes> {
    let header = whole.record.header;
    let mut out = vec![0; header.size as usize];
    store.runtime.fill(&mut out, 1 << header.shift, |at, out| {
        decode_whole(whole, at, out)
    })?;
    Ok(out.into())
}

fn decode_whole(whole: &Stored, at: usize, out: &mut [u8]) -> Result<()> {
    let stored = whole.record.segment(at)?;
    codec::decode_whole(&stored, out)?;
    if whole.record.header.is_large() {
        stored.release();
    }
    Ok(())
}

fn decode_delta(link: &Stored, at: usize) -> Result<Delta> {
    let (header, stored) = (link.record.header, link.record.segment(at)?);
    let delta = codec::decode_delta(&stored, header.span(at).start, header.span_len(at))?;
    if header.is_large() {
        stored.release();
    }
    Ok(delta)
}

fn memory(delta: &Delta) -> usize {
    size_of_val(&delta.ops[..]) + delta.literals.len()
}
