//! Reading objects that are not here: the store's side of a lazy clone.
//!
//! Nothing in this file runs until a read finds no copy of an object. What then comes from afar is
//! checked like any other record and never joins the store, so no stored record rests on it.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::chain::Chain;
use super::pack::PackIndex;
use super::{Bytes, Kind, Record, Store, Stored};
use crate::error::{Error, ErrorKind, Result};
use crate::object::Id;
use crate::runtime::locked;

/// Somewhere that absent objects come from.
pub(crate) trait Far: Send + Sync {
    /// The records that rebuild `id`, its own first, down to one that stands alone or whose base
    /// `store` has at hand. A pruned version gives its mark.
    fn links(&self, store: &Store, id: Id) -> Result<Vec<Stored>>;
    /// Gets all that reading these objects takes, in few requests.
    fn prefetch(&self, store: &Store, ids: &[Id]) -> Result<()>;
    /// After a read of `id` met damage: makes another try worthwhile, or says why none is.
    fn recover(&self, store: &Store, id: Id, error: Error) -> Result<()>;
}

/// The body of a large record, of which only the parts that are read get fetched.
pub(crate) trait FarBody: Send + Sync {
    fn read(&self, range: Range<usize>) -> Result<Bytes>;
    fn prefetch(&self, range: Range<usize>) -> Result<()>;
}

pub(crate) type FindFar = fn(&Store) -> Result<Option<Arc<dyn Far>>>;

#[derive(Default)]
pub(crate) struct FarSlot {
    /// Asked at the first miss. Without it, `found` is all there is.
    pub find: Option<FindFar>,
    found: Mutex<Option<Arc<dyn Far>>>,
    expected: Mutex<Vec<Id>>,
}

/// While this lives, the first miss fetches all the expected objects together.
pub(crate) struct Expecting<'a>(&'a FarSlot);

impl Drop for Expecting<'_> {
    fn drop(&mut self) {
        *locked(&self.0.expected) = Vec::new();
    }
}

impl Store {
    /// A store with caches of its own that takes from `far` whatever contents this one lacks.
    pub fn through(&self, far: Arc<dyn Far>) -> Self {
        let store = match self.fixed {
            true => self.view(Vec::new()),
            false => Self::new(self.home.clone(), self.runtime.clone()),
        };
        *locked(&store.far.found) = Some(far);
        store
    }

    /// Says which objects are about to be read.
    pub fn expect(&self, ids: impl Iterator<Item = Id>) -> Expecting<'_> {
        *locked(&self.far.expected) = ids.collect();
        Expecting(&self.far)
    }

    /// Has the next miss look again where absent objects come from.
    pub fn forget_far(&self) {
        *locked(&self.far.found) = None;
    }

    /// Whether an object can be read without fetching.
    pub fn is_at_hand(&self, id: Id) -> Result<bool> {
        Ok(self.remembered(id).is_some() || self.contains(id)?)
    }

    /// Decodes an object of a pack that is elsewhere from the bytes of its extent.
    pub fn parse_far(&self, index: &PackIndex, ordinal: usize, bytes: &Bytes) -> Result<Stored> {
        index.parse(ordinal, index.extent(ordinal)?.1, bytes, &self.bundles)
    }

    /// Checks one copy that is not in the store against its id.
    pub fn verify_far(&self, copy: Stored) -> Result<()> {
        self.verify_chain(self.complete(vec![copy])?, 0)
    }

    /// The chain of an object, which may lie elsewhere if it has no copy here.
    pub(super) fn search_anywhere(&self, id: Id) -> Result<Chain> {
        let error = match self.search(id, |base| self.remembered(base)) {
            Err(error) => error,
            found => return found,
        };
        // What was pruned here on purpose is not brought back by a mere read.
        let is_absent = error.kind() == ErrorKind::Damaged
            || (error.kind() == ErrorKind::Pruned && self.far.find.is_none());
        if !is_absent || self.contains(id)? {
            return Err(error);
        }
        let far = self.find_far()?.ok_or(error)?;
        loop {
            // Held meanwhile, or other threads would ask for the same objects one by one.
            let mut expected = locked(&self.far.expected);
            let prefetched = far.prefetch(self, &std::mem::take(&mut *expected));
            drop(expected);
            match prefetched.and_then(|()| far.links(self, id)) {
                Ok(links) if links[0].record.header.is_pruned() => {
                    return Err(super::chain::pruned(&links[0]));
                }
                Ok(links) => return self.complete(links),
                Err(error) if error.kind() == ErrorKind::Damaged => far.recover(self, id, error)?,
                Err(error) => return Err(error),
            }
        }
    }

    /// Returns `error` unless `id` came from afar and is worth fetching again.
    pub(super) fn recover_far(&self, id: Id, error: Error) -> Result<()> {
        let far = locked(&self.far.found).clone();
        match far {
            Some(far) if error.kind() == ErrorKind::Damaged && !self.contains(id)? => {
                far.recover(self, id, error)?;
                self.wholes.clear();
                self.deltas.clear();
                self.bundles.clear();
                Ok(())
            }
            _ => Err(error),
        }
    }

    /// Whether absent objects come from somewhere. Finding that out reads the config.
    pub fn is_lazy(&self) -> Result<bool> {
        Ok(self.find_far()?.is_some())
    }

    fn find_far(&self) -> Result<Option<Arc<dyn Far>>> {
        let mut found = locked(&self.far.found);
        if let (None, Some(find)) = (&*found, self.far.find) {
            *found = find(self)?;
        }
        Ok(found.clone())
    }

    /// Continues `links` below the last of them.
    fn complete(&self, mut links: Vec<Stored>) -> Result<Chain> {
        let mut floor = None;
        if let Some(Kind::Delta(base)) = links.last().map(|last| last.record.header.kind) {
            floor = self.remembered(base);
            if floor.is_none() {
                let below = self.search_anywhere(base)?;
                links.extend(below.links);
                floor = below.floor;
            }
        }
        Ok(Chain { links, floor })
    }
}

impl PackIndex {
    /// The copy that `record` is of the object at `ordinal`.
    pub fn copy(&self, ordinal: usize, record: Record) -> Stored {
        Stored {
            id: self.id(ordinal),
            record,
            place: self.place(ordinal),
        }
    }
}
