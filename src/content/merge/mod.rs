//! Three-way merge of one file: keyed tables by row and cell, other text by line.
//!
//! The answer is a whole merged file or a list of collisions. Conflict markers are never written,
//! since they would silently corrupt a dataset.

mod keyed;
mod lines;
mod rows;
mod sheet;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

use super::encoding::{Utf16, is_binary, to_text};
use super::table::syntax::Format;

/// The three versions are kept in arrays, in this order.
const BASE: usize = 0;
const OURS: usize = 1;
const THEIRS: usize = 2;
const VERSION_NAMES: [&str; 3] = ["the common ancestor", "our version", "their version"];

/// Collisions listed for one file; the rest are counted.
const MAX_LISTED: usize = 50;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Merged {
    Clean(Vec<u8>),
    /// One line for each collision.
    Collisions(Vec<String>),
}

/// Merges the changes from `base` to `ours` and to `theirs` in the file `name`. A table's rows are
/// matched by the columns `keys`, or by a guess if there are none.
pub(crate) fn merge(
    name: &[u8],
    base: &[u8],
    ours: &[u8],
    theirs: &[u8],
    keys: &[String],
) -> Merged {
    if let Some(only_change) = pick(base, ours, theirs) {
        return Merged::Clean(only_change.to_vec());
    }
    let format = Format::of(name);
    let binary = || Merged::Collisions(vec!["binary file changed on both sides".into()]);
    let versions = [base, ours, theirs];
    let wide = versions.map(Utf16::detect);
    let [Some(base), Some(ours), Some(theirs)] =
        [BASE, OURS, THEIRS].map(|side| match wide[side] {
            Some(utf16) => Some(Cow::Owned(utf16.decode(versions[side])?.into_bytes())),
            None => Some(Cow::Borrowed(versions[side])),
        })
    else {
        return binary();
    };
    let texts = [&*base, &*ours, &*theirs];
    if format == Some(Format::Parquet) || texts.into_iter().any(is_binary) {
        return binary();
    }
    let by_row = format.and_then(|format| rows::merge(format, texts, keys));
    match by_row.unwrap_or_else(|| lines::merge(texts)) {
        Merged::Clean(text) => {
            match pick(wide[BASE], wide[OURS], wide[THEIRS]).unwrap_or(wide[OURS]) {
                Some(utf16) => Merged::Clean(utf16.encode(&to_text(&text))),
                None => Merged::Clean(text),
            }
        }
        Merged::Collisions(mut list) => {
            if list.len() > MAX_LISTED + 1 {
                let more = list.len() - MAX_LISTED;
                list.truncate(MAX_LISTED);
                list.push(format!("and {more} more"));
            }
            Merged::Collisions(list)
        }
    }
}

/// The merged value, unless both sides changed it in different ways.
fn pick<T: PartialEq>(base: T, ours: T, theirs: T) -> Option<T> {
    if ours == theirs || theirs == base {
        Some(ours)
    } else {
        (ours == base).then_some(theirs)
    }
}
