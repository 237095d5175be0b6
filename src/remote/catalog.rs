//! Catalogs: what each pack on a remote holds, and what each of its records rests on.
//!
//! A catalog is a pack's index followed by every object's base. With it a whole chain is asked for
//! at once, where reading the records to learn their bases would take a round trip for each link.

use std::ops::Range;
use std::sync::Arc;

use super::manifest::Listed;
use crate::codec::varint;
use crate::error::{Error, Result};
use crate::object::{Id, IdMap};
use crate::store::pack::PackIndex;
use crate::store::{Bytes, Header, Pack, Store, seal};

/// Smaller packs share one hash table, so that a look-up does not slow down with every push.
const SEARCHED_FROM: usize = 50_000;

/// How a base is written. Any larger code is the distance back to it, plus `FOREIGN`.
const ALONE: u64 = 0;
const PRUNED: u64 = 1;
const FOREIGN: u64 = 2;

/// What a record needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Needs {
    Nothing,
    Base(Id),
    /// It is only the mark of a pruned version.
    Pruned,
}

impl Needs {
    pub fn of(header: &Header) -> Self {
        match header.base() {
            Some(base) => Self::Base(base),
            None if header.is_pruned() => Self::Pruned,
            None => Self::Nothing,
        }
    }
}

pub(super) struct Catalog {
    pub pack: Listed,
    pub index: PackIndex,
    /// The ordinals of the trees and commits.
    pub history: Range<usize>,
    /// The bases as written, and where each object's starts.
    bases: Bytes,
    starts: Vec<u32>,
}

impl Catalog {
    /// What follows a pack on a remote: the first ordinal of history, the bases, and their length.
    pub fn trailer(store: &Store, pack: &Pack, history: usize) -> Result<Vec<u8>> {
        let mut out = Vec::new();
        varint::put(&mut out, history as u64);
        for ordinal in 0..pack.index.count {
            match Needs::of(&store.stored_in(pack, ordinal)?.record.header) {
                Needs::Nothing => varint::put(&mut out, ALONE),
                Needs::Pruned => varint::put(&mut out, PRUNED),
                Needs::Base(base) => match pack.index.find(base).find(|&at| at < ordinal) {
                    Some(at) => varint::put(&mut out, FOREIGN + (ordinal - at) as u64),
                    None => {
                        varint::put(&mut out, FOREIGN);
                        out.extend(base.0);
                    }
                },
            }
        }
        out.extend((out.len() as u32).to_le_bytes());
        Ok(out)
    }

    pub fn decode(pack: Listed, bytes: Bytes) -> Result<Self> {
        if seal::checksum(blake3::hash(&bytes)) != pack.checksum {
            return Err(Error::damaged("its catalog fails its checksum"));
        }
        let misfit = || Error::damaged("its catalog does not fit it");
        let (rest, len) = bytes.split_last_chunk().ok_or_else(misfit)?;
        let index_end = rest.len().checked_sub(u32::from_le_bytes(*len) as usize);
        let index_end = index_end.ok_or_else(misfit)?;
        let index = PackIndex::new(bytes.slice(0..index_end))?;
        let bases = bytes.slice(index_end..rest.len());
        let mut input = &bases[..];
        let history = varint::take(&mut input)?;
        let mut starts = Vec::with_capacity(index.count);
        for ordinal in 0..index.count {
            starts.push((bases.len() - input.len()) as u32);
            take_needs(&mut input, &index, ordinal).ok_or_else(misfit)?;
            index.extent(ordinal)?;
        }
        if !input.is_empty() || history > index.count as u64 || index.records_end != pack.catalog_at
        {
            return Err(misfit());
        }
        Ok(Self {
            pack,
            history: history as usize..index.count,
            index,
            bases,
            starts,
        })
    }

    pub fn needs(&self, ordinal: usize) -> Needs {
        let mut input = &self.bases[self.starts[ordinal] as usize..];
        take_needs(&mut input, &self.index, ordinal).expect("decoding checked every base")
    }

    /// The bytes of the record that holds an object.
    pub fn extent(&self, ordinal: usize) -> Range<u64> {
        let (bytes, _) = self
            .index
            .extent(ordinal)
            .expect("decoding checked every extent");
        bytes
    }
}

fn take_needs(input: &mut &[u8], index: &PackIndex, ordinal: usize) -> Option<Needs> {
    Some(match varint::take(input).ok()? {
        ALONE => Needs::Nothing,
        PRUNED => Needs::Pruned,
        FOREIGN => Needs::Base(Id(input.split_off(..32)?.try_into().ok()?)),
        code => Needs::Base(index.id((ordinal as u64).checked_sub(code - FOREIGN)? as usize)),
    })
}

/// One copy of an object among some [`Catalogs`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Spot {
    pub pack: usize,
    pub ordinal: usize,
}

/// Several catalogs, searched as one.
#[derive(Default)]
pub(super) struct Catalogs {
    pub all: Vec<Arc<Catalog>>,
    searched: Vec<usize>,
    hashed: IdMap<Vec<Spot>>,
}

impl Catalogs {
    pub fn new(all: Vec<Arc<Catalog>>) -> Self {
        let mut catalogs = Self::default();
        for (pack, catalog) in all.iter().enumerate() {
            if catalog.index.count >= SEARCHED_FROM {
                catalogs.searched.push(pack);
                continue;
            }
            for (ordinal, id) in catalog.index.ids().enumerate() {
                let spots = catalogs
                    .hashed
                    .entry(id)
                    .or_insert_with(|| Vec::with_capacity(1));
                spots.push(Spot { pack, ordinal });
            }
        }
        Self { all, ..catalogs }
    }

    pub fn copies(&self, id: Id) -> impl Iterator<Item = Spot> {
        let searched = self.searched.iter().flat_map(move |&pack| {
            let ordinals = self.all[pack].index.find(id);
            ordinals.map(move |ordinal| Spot { pack, ordinal })
        });
        searched.chain(self.hashed.get(&id).into_iter().flatten().copied())
    }

    pub fn id(&self, spot: Spot) -> Id {
        self.all[spot.pack].index.id(spot.ordinal)
    }

    pub fn needs(&self, spot: Spot) -> Needs {
        self.all[spot.pack].needs(spot.ordinal)
    }

    pub fn extent(&self, spot: Spot) -> (Listed, Range<u64>) {
        let catalog = &self.all[spot.pack];
        (catalog.pack, catalog.extent(spot.ordinal))
    }

    /// Whether an object is here, if only as the mark that pruning left.
    pub fn lists(&self, id: Id) -> bool {
        self.copies(id).next().is_some()
    }

    pub fn has_contents(&self, id: Id) -> bool {
        self.copies(id)
            .any(|spot| self.needs(spot) != Needs::Pruned)
    }

    /// Whether an object is here as a tree or commit, and not as a file with the same bytes.
    pub fn has_history(&self, id: Id) -> bool {
        self.copies(id)
            .any(|spot| self.all[spot.pack].history.contains(&spot.ordinal))
    }
}
