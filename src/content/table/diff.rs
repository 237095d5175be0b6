//! Compares two versions of a table: choose a key, hash every row, join, and fetch what differs.
//!
//! Rows are compared in the columns that both versions have, so a new column changes no row.

use std::collections::HashMap;

use super::Unreadable;
use super::join::{Index, Joined, join};
use super::key::{self, ROWS_PER_REPEAT, Sample};
use super::reader::{Oddities, Table};
use super::row::{Fingerprint, Row};
use super::syntax::Format;
use crate::content::{CellChange, ChangedRow, Source, TableDiff, TableRow};
use crate::runtime::Runtime;

const OLD: usize = 0;
const NEW: usize = 1;
const VERSION_NAMES: [&str; 2] = ["the old version", "the new version"];
/// Times that a guessed key is widened before whole rows are compared instead.
const MAX_WIDENINGS: usize = 3;

pub enum Failure {
    Io(std::io::Error),
    /// A version is not a table; says which and why.
    NotATable(String),
    /// The key that was given is none; says why.
    Key(String),
}

/// Runs `work` on both versions at once.
fn both<T: Send>(
    runtime: &Runtime,
    work: impl Fn(usize) -> Result<T, Unreadable> + Sync,
) -> Result<[T; 2], Failure> {
    let work = &work;
    let done = runtime.both([OLD, NEW].map(|side| move || work(side)));
    let [old, new] = done.map_err(|error| Failure::Io(error.into()))?;
    let named = |side: usize, error| match error {
        Unreadable::Io(error) => Failure::Io(error),
        Unreadable::Malformed(cause) => {
            Failure::NotATable(format!("{} is not a table: {cause}", VERSION_NAMES[side]))
        }
    };
    Ok([
        old.map_err(|error| named(OLD, error))?,
        new.map_err(|error| named(NEW, error))?,
    ])
}

/// Compares `sources` by the columns `keys`, or by a guess, and lists `limit` rows of each kind.
pub fn diff(
    format: Format,
    sources: [Option<&dyn Source>; 2],
    keys: &[String],
    limit: usize,
    runtime: &Runtime,
) -> Result<TableDiff, Failure> {
    let tables = both(runtime, |side| Table::open(format, sources[side]))?;
    let pair = Pair {
        shared: shared_columns(&tables),
        tables,
        limit,
        runtime,
    };
    let matched = if keys.is_empty() {
        pair.match_by_guess()?
    } else {
        pair.match_by_names(keys)?
    };
    let mut diff = pair.describe(&matched)?;
    diff.key_guessed = keys.is_empty() && !diff.key.is_empty();
    Ok(diff)
}

/// The positions of the columns in both versions, in the old order. A name may change its case.
fn shared_columns([old, new]: &[Table; 2]) -> Vec<[usize; 2]> {
    let mut in_old: Vec<Option<usize>> = vec![None; new.columns.len()];
    let mut taken = vec![false; old.columns.len()];
    for spell in [str::to_owned, str::to_lowercase] {
        let free = old
            .columns
            .iter()
            .enumerate()
            .filter(|&(position, _)| !taken[position]);
        let mut free: HashMap<String, usize> = free
            .map(|(position, name)| (spell(name), position))
            .collect();
        for (name, found) in new
            .columns
            .iter()
            .zip(&mut in_old)
            .filter(|(_, found)| found.is_none())
        {
            *found = free
                .remove(&spell(name))
                .inspect(|&position| taken[position] = true);
        }
    }
    let pairs = in_old.into_iter().enumerate();
    let mut shared: Vec<[usize; 2]> = pairs
        .filter_map(|(position, found)| Some([found?, position]))
        .collect();
    shared.sort_unstable();
    shared
}

struct Pair<'a> {
    tables: [Table<'a>; 2],
    shared: Vec<[usize; 2]>,
    limit: usize,
    runtime: &'a Runtime,
}

struct Matched {
    /// The key's columns in each version; none when whole rows were compared.
    key: [Vec<usize>; 2],
    joined: Joined,
    rows: [u64; 2],
    oddities: [Oddities; 2],
}

impl Pair<'_> {
    fn shared_in(&self, side: usize) -> Vec<usize> {
        self.shared
            .iter()
            .map(|positions| positions[side])
            .collect()
    }

    fn match_by_names(&self, names: &[String]) -> Result<Matched, Failure> {
        let resolve = |side: usize| match &self.tables[side].columns[..] {
            [] => Ok(Vec::new()),
            columns => key::resolve(names, columns, VERSION_NAMES[side]).map_err(Failure::Key),
        };
        let matched = self.match_rows([resolve(OLD)?, resolve(NEW)?], true)?;
        match self.first_repeat(&matched)? {
            Some(repeat) => Err(Failure::Key(repeat)),
            None => Ok(matched),
        }
    }

    fn match_by_guess(&self) -> Result<Matched, Failure> {
        let names: Vec<&str> = self
            .shared
            .iter()
            .map(|at| &*self.tables[NEW].columns[at[NEW]])
            .collect();
        let samples = both(self.runtime, |side| {
            let mut sample = Sample::new(self.shared_in(side));
            self.tables[side].scan(&mut |row| {
                sample.push(row);
                Ok(!sample.is_full() && !names.is_empty())
            })?;
            Ok(sample)
        })?;
        let mut guess = key::guess(&names, &samples);
        drop(samples);
        for _ in 0..=MAX_WIDENINGS {
            let Some(key) = guess else { break };
            let positions = |side: usize| {
                key.iter()
                    .map(|&column| self.shared[column][side])
                    .collect()
            };
            let matched = self.match_rows([positions(OLD), positions(NEW)], false)?;
            let repeats = &matched.joined.repeats;
            if [OLD, NEW]
                .iter()
                .all(|&side| repeats[side].count <= matched.rows[side] / ROWS_PER_REPEAT)
            {
                return Ok(matched);
            }
            // The first rows misled the guess; the rows that it confuses show what it lacks.
            let confused = both(self.runtime, |side| {
                let mut wanted: Vec<u64> = repeats[side]
                    .first()
                    .iter()
                    .flat_map(|rows| [rows.0, rows.1])
                    .collect();
                wanted.sort_unstable();
                let mut sample = Sample::new(self.shared_in(side));
                self.tables[side].fetch(&wanted, |_, row| sample.push(row))?;
                Ok(sample)
            })?;
            guess = key::extend(key, &confused);
        }
        self.match_rows(Default::default(), false)
    }

    /// Hashes and joins all rows. If `strict`, stops early at a repeated key and refuses a blank one.
    fn match_rows(&self, key: [Vec<usize>; 2], strict: bool) -> Result<Matched, Failure> {
        let keyed = key.iter().any(|columns| !columns.is_empty());
        let mut scans = both(self.runtime, |side| {
            let mut key = Fingerprint::new(key[side].iter().copied());
            let mut cells = Fingerprint::new(self.shared_in(side));
            let (mut index, mut blank) = (Index::new(keyed, self.runtime.share(16)), None);
            let oddities = self.tables[side].scan(&mut |row| {
                if strict && key.is_blank(row) {
                    blank = Some(index.rows + 1);
                    return Ok(false);
                }
                // Tables without a column in common have no row in common.
                let cells = if self.shared.is_empty() {
                    side as u128
                } else {
                    cells.of(row)
                };
                index.push(if keyed { key.of(row) } else { cells }, cells as u64)?;
                Ok(!(strict && index.saw_repeat))
            })?;
            Ok((index, blank, oddities))
        })?;
        for (side, (_, blank, _)) in scans.iter().enumerate() {
            if let Some(row) = blank {
                let (names, version) =
                    (self.names(side, &key[side]).join(", "), VERSION_NAMES[side]);
                return Err(Failure::Key(format!(
                    "key '{names}' is missing in row {row} of {version}"
                )));
            }
        }
        let [(old, ..), (new, ..)] = &mut scans;
        let joined = join(old, new, self.limit, self.runtime).map_err(Failure::Io)?;
        Ok(Matched {
            key,
            joined,
            rows: [old.rows, new.rows],
            oddities: scans.map(|(.., oddities)| oddities),
        })
    }

    fn names(&self, side: usize, columns: &[usize]) -> Vec<String> {
        columns
            .iter()
            .map(|&column| self.tables[side].columns[column].clone())
            .collect()
    }

    fn first_repeat(&self, matched: &Matched) -> Result<Option<String>, Failure> {
        let [old, new] = both(self.runtime, |side| {
            let mut message = None;
            if let Some(&&(again, first)) = matched.joined.repeats[side].first().first() {
                self.tables[side].fetch(&[first], |_, row| {
                    let key = key::describe(&self.tables[side].columns, &matched.key[side], row);
                    let (first, again, version) = (first + 1, again + 1, VERSION_NAMES[side]);
                    message = Some(format!(
                        "duplicate key {key} in rows {first} and {again} of {version}"
                    ));
                })?;
            }
            Ok(message)
        })?;
        Ok(new.or(old))
    }

    fn describe(&self, matched: &Matched) -> Result<TableDiff, Failure> {
        let Joined {
            removed,
            added,
            changed,
            ..
        } = &matched.joined;
        let fetched = both(self.runtime, |side| {
            let mut wanted: Vec<u64> = [removed, added][side]
                .first()
                .into_iter()
                .copied()
                .collect();
            wanted.extend(changed.first().iter().map(|rows| [rows.1, rows.0][side]));
            wanted.sort_unstable();
            let mut rows = HashMap::new();
            self.tables[side].fetch(&wanted, |number, row| {
                drop(rows.insert(number, row.clone()))
            })?;
            Ok(rows)
        })?;
        // A working file may shrink between two passes.
        let gone = Row::default();
        let row = |side: usize, number: u64| fetched[side].get(&number).unwrap_or(&gone);
        let whole_row = |side: usize, number: u64| {
            let columns = 0..self.tables[side].columns.len();
            TableRow {
                row: number + 1,
                cells: columns
                    .map(|column| row(side, number).text(column).into())
                    .collect(),
            }
        };
        let changed_row = |&(new_number, old_number): &(u64, u64)| {
            let (old, new) = (row(OLD, old_number), row(NEW, new_number));
            let differing = self
                .shared
                .iter()
                .filter(|at| old.cell(at[OLD]) != new.cell(at[NEW]));
            let cells = differing.map(|at| CellChange {
                column: self.tables[NEW].columns[at[NEW]].clone(),
                old: old.text(at[OLD]).into(),
                new: new.text(at[NEW]).into(),
            });
            let key = matched.key[NEW]
                .iter()
                .map(|&column| new.text(column).into());
            ChangedRow {
                row: new_number + 1,
                key: key.collect(),
                cells: cells.collect(),
            }
        };
        let only_in = |side: usize| {
            let mut shared = self.shared_in(side);
            shared.sort_unstable();
            let columns = 0..self.tables[side].columns.len();
            self.names(
                side,
                &columns
                    .filter(|column| shared.binary_search(column).is_err())
                    .collect::<Vec<_>>(),
            )
        };
        let keyed_side = if matched.key[NEW].is_empty() {
            OLD
        } else {
            NEW
        };
        Ok(TableDiff {
            key: self.names(keyed_side, &matched.key[keyed_side]),
            key_guessed: false,
            old_columns: self.tables[OLD].columns.clone(),
            new_columns: self.tables[NEW].columns.clone(),
            columns_added: only_in(NEW),
            columns_removed: only_in(OLD),
            old_rows: matched.rows[OLD],
            new_rows: matched.rows[NEW],
            rows_added: added.count,
            rows_removed: removed.count,
            rows_changed: changed.count,
            added: added
                .first()
                .into_iter()
                .map(|&number| whole_row(NEW, number))
                .collect(),
            removed: removed
                .first()
                .into_iter()
                .map(|&number| whole_row(OLD, number))
                .collect(),
            changed: changed.first().into_iter().map(changed_row).collect(),
            notes: self.notes(matched)?,
        })
    }

    fn notes(&self, matched: &Matched) -> Result<Vec<String>, Failure> {
        let [old, new] = &self.tables;
        let mut notes = Vec::new();
        if let Some(repeat) = self.first_repeat(matched)? {
            notes.push(format!(
                "{repeat}; rows that share a key are paired in order"
            ));
        }
        if old.title != new.title && !self.shared.is_empty() {
            notes.push(format!(
                "the text above the header changed from '{}' to '{}'",
                old.title, new.title
            ));
        }
        for at in &self.shared {
            let (before, after) = (&old.columns[at[OLD]], &new.columns[at[NEW]]);
            if before != after {
                notes.push(format!("column '{before}' is now spelled '{after}'"));
            }
        }
        for (oddities, version) in matched.oddities.iter().zip(VERSION_NAMES) {
            if let Some(row) = oddities.legacy {
                notes.push(format!(
                    "{version} is not UTF-8 in row {row}; read as Windows-1252"
                ));
            }
            if let Some(row) = oddities.overflow {
                notes.push(format!("{version} has more cells than columns in row {row}; read as part of the last column"));
            }
        }
        Ok(notes)
    }
}
