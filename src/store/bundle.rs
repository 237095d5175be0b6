//! Bundles: runs of commits and small trees, compressed together inside a pack.
//!
//! Most of such an object is the ids of others, which do not compress. A bundle cuts each id out
//! and keeps the distance back to that object in the same pack.

use super::Bytes;
use super::record::{BUNDLE_TAG, take_segment};
use crate::codec::{self, Compression, Effort, Malformed, Settings, varint};
use crate::object::Id;

/// Larger objects get a record of their own.
pub(crate) const MAX_MEMBER_BYTES: usize = 2048;
pub(super) const MAX_MEMBERS: usize = 128;
const FULL_AT: usize = 32 << 10;

#[derive(Default)]
pub(super) struct BundleWriter {
    raw: Vec<u8>,
    pub members: usize,
}

impl BundleWriter {
    /// `links` are ids that occur in `bytes`, in order, each with its distance back.
    pub fn push(&mut self, mut bytes: &[u8], links: impl Iterator<Item = (Id, u32)>) {
        for (id, back) in links {
            if let Some(at) = memchr::memmem::find(bytes, &id.0) {
                self.run(&bytes[..at], back);
                bytes = &bytes[at + id.0.len()..];
            }
        }
        self.run(bytes, 0);
        self.members += 1;
    }

    /// Some bytes, then an id, or the member's end if `back` is 0.
    fn run(&mut self, bytes: &[u8], back: u32) {
        varint::put(&mut self.raw, bytes.len() as u64);
        self.raw.extend_from_slice(bytes);
        varint::put(&mut self.raw, back.into());
    }

    pub fn is_full(&self) -> bool {
        self.members == MAX_MEMBERS || self.raw.len() >= FULL_AT
    }

    pub fn finish(self, compression: Compression) -> Vec<u8> {
        let stored = codec::encode_whole(
            &self.raw,
            Settings {
                compression,
                effort: Effort::Balanced,
                shaped: false,
            },
        );
        let mut record = vec![BUNDLE_TAG];
        varint::put(&mut record, self.raw.len() as u64);
        varint::put(&mut record, stored.len() as u64);
        record.extend(stored);
        record
    }
}

/// Takes a bundle from the front of `input` and returns its members, the first of which has the
/// ordinal `first`. `id_at` is given an earlier ordinal and the members decoded so far.
pub(super) fn decode(
    input: &mut &[u8],
    first: usize,
    id_at: impl Fn(usize, &[Bytes]) -> Option<Id>,
) -> Result<Vec<Bytes>, Malformed> {
    let too_large = Malformed("a bundle is too large");
    input.split_off_first();
    let len = varint::take(input)?;
    if len > 2 * FULL_AT as u64 {
        return Err(too_large);
    }
    let mut raw = vec![0; len as usize];
    codec::decode_whole(take_segment(input)?, &mut raw)?;
    let (mut rest, mut members, mut member) = (&raw[..], Vec::new(), Vec::new());
    while !rest.is_empty() {
        member.extend_from_slice(take_segment(&mut rest)?);
        if member.len() > MAX_MEMBER_BYTES || members.len() == MAX_MEMBERS {
            return Err(too_large);
        }
        match varint::take(&mut rest)? as usize {
            0 => members.push(std::mem::take(&mut member).into()),
            back => {
                let id = (first + members.len())
                    .checked_sub(back)
                    .and_then(|at| id_at(at, &members));
                member.extend(id.ok_or(Malformed("a link lies outside its pack"))?.0);
            }
        }
    }
    Ok(members)
}
