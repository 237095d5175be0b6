//! Matches the rows of the three versions of a table by key.

use std::collections::hash_map::Entry;

use rustc_hash::{FxHashMap, FxHashSet};

use super::sheet::Sheet;
use super::{BASE, OURS, THEIRS, VERSION_NAMES};
use crate::content::table::key::{self, Sample};
use crate::content::table::row::{Fingerprint, Row};

/// The rows of one version by key.
pub struct Keyed {
    /// The key's columns.
    pub columns: Vec<usize>,
    /// Each row's key, hashed.
    pub keys: Vec<u128>,
    rows: FxHashMap<u128, usize>,
}

impl Keyed {
    pub fn row(&self, key: u128) -> Option<usize> {
        self.rows.get(&key).copied()
    }

    /// Whether the rows that `base` also has are in another order here.
    pub fn reorders(&self, base: &Keyed) -> bool {
        !self
            .keys
            .iter()
            .filter_map(|&key| base.row(key))
            .is_sorted()
    }
}

/// Keys the versions by the columns `names`, or says why those are no key.
pub fn by_names(sheets: &[Sheet; 3], names: &[String]) -> Result<[Keyed; 3], String> {
    let keyed = |side: usize| {
        let (sheet, version) = (&sheets[side], VERSION_NAMES[side]);
        let columns = match sheet.columns.is_empty() {
            true => Vec::new(),
            false => key::resolve(names, &sheet.columns, version)?,
        };
        let (keyed, repeats) = index(sheet, columns);
        let Some(&(first, again)) = repeats.first() else {
            return Ok(keyed);
        };
        let mut row = Row::default();
        sheet.parser()(&sheet.rows[first], &mut row);
        let key = key::describe(&sheet.columns, &keyed.columns, &row);
        Err(format!(
            "duplicate key {key} in rows {} and {} of {version}",
            first + 1,
            again + 1
        ))
    };
    Ok([keyed(BASE)?, keyed(OURS)?, keyed(THEIRS)?])
}

/// Keys the versions by a guess, if one is safe to merge by.
pub fn by_guess(sheets: &[Sheet; 3]) -> Option<[Keyed; 3]> {
    let positions = sheets.each_ref().map(|sheet| {
        let numbered = sheet.columns.iter().enumerate();
        numbered
            .map(|(position, name)| (name.as_str(), position))
            .collect::<FxHashMap<_, _>>()
    });
    // A file added on both sides has a base without columns.
    let shared = |name: &&str| {
        positions
            .iter()
            .all(|own| own.is_empty() || own.contains_key(name))
    };
    let names: Vec<&str> = sheets[OURS]
        .columns
        .iter()
        .map(String::as_str)
        .filter(shared)
        .collect();
    let locate = |side: usize, names: &[&str]| -> Vec<usize> {
        names
            .iter()
            .filter_map(|name| positions[side].get(name).copied())
            .collect()
    };
    let mut row = Row::default();
    let mut samples = Vec::new();
    for (side, sheet) in sheets
        .iter()
        .enumerate()
        .filter(|(_, sheet)| !sheet.columns.is_empty())
    {
        let (mut sample, mut parse) = (Sample::new(locate(side, &names)), sheet.parser());
        for span in &sheet.rows {
            if sample.is_full() {
                break;
            }
            parse(span, &mut row);
            sample.push(&row);
        }
        samples.push(sample);
    }
    let mut guess = key::guess(&names, &samples)?;
    loop {
        let key: Vec<&str> = guess.iter().map(|&column| names[column]).collect();
        let indexed = [BASE, OURS, THEIRS].map(|side| index(&sheets[side], locate(side, &key)));
        let repeated = [BASE, OURS, THEIRS].map(|side| {
            let rows = indexed[side]
                .1
                .iter()
                .flat_map(|&(first, again)| [first, again]);
            rows.map(|row| sheets[side].record(&sheets[side].rows[row]).0)
                .collect::<Vec<_>>()
        });
        // Rows that share a key are matched by their order, which is safe while nobody edits them.
        if repeated[BASE] == repeated[OURS] && repeated[BASE] == repeated[THEIRS] {
            return Some(indexed.map(|(keyed, _)| keyed));
        }
        if !samples.iter().any(Sample::is_full) {
            return None;
        }
        let confused = [BASE, OURS, THEIRS].map(|side| {
            let (mut sample, mut parse) =
                (Sample::new(locate(side, &names)), sheets[side].parser());
            let pairs = indexed[side].1.iter().take(1000);
            for number in pairs.flat_map(|&(a, b)| [a, b]).collect::<FxHashSet<_>>() {
                parse(&sheets[side].rows[number], &mut row);
                sample.push(&row);
            }
            sample
        });
        guess = key::extend(
            guess,
            &confused[usize::from(sheets[BASE].columns.is_empty())..],
        )?;
    }
}

/// Indexes `sheet`, and lists each row that repeats a key after the first row that has it.
fn index(sheet: &Sheet, columns: Vec<usize>) -> (Keyed, Vec<(usize, usize)>) {
    let mut fingerprint = Fingerprint::new(columns.iter().copied());
    let (mut row, mut parse) = (Row::default(), sheet.parser());
    let (mut keys, mut rows, mut repeats) = (Vec::new(), FxHashMap::default(), Vec::new());
    let mut occurrences = FxHashMap::<u128, u128>::default();
    for (number, span) in sheet.rows.iter().enumerate() {
        parse(span, &mut row);
        let mut key = fingerprint.of(&row);
        if let Entry::Occupied(first) = rows.entry(key) {
            repeats.push((*first.get(), number));
            let occurrence = occurrences.entry(key).or_default();
            *occurrence += 1;
            key = key.wrapping_add(*occurrence);
        }
        rows.insert(key, number);
        keys.push(key);
    }
    (
        Keyed {
            columns,
            keys,
            rows,
        },
        repeats,
    )
}
