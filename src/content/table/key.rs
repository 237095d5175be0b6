//! Finds the columns that identify a row: by the names given, or by a guess from the rows.

use rustc_hash::{FxHashMap, FxHashSet};
use twox_hash::XxHash3_64;

use super::row::{Row, is_number};

/// The most cells of one version that a guess looks at.
const SAMPLE_CELLS: usize = 1 << 20;
const MAX_GUESSED_COLUMNS: usize = 6;
/// Real tables hold the odd repeat, so a guessed key may repeat once in this many rows.
pub const ROWS_PER_REPEAT: u64 = 1000;

/// The position of the column `name`, in another letter case if there is no exact match.
pub fn find_column(columns: &[String], name: &str) -> Option<usize> {
    let folded = name.trim().to_lowercase();
    let exact = columns.iter().position(|column| column == name);
    exact.or_else(|| {
        columns
            .iter()
            .position(|column| column.to_lowercase() == folded)
    })
}

/// The positions of `keys` among the `columns` of `version`. A key may be a list, `date,country`.
pub fn resolve(keys: &[String], columns: &[String], version: &str) -> Result<Vec<usize>, String> {
    let mut found = Vec::new();
    for key in keys {
        let names = match find_column(columns, key) {
            Some(_) => vec![key.as_str()],
            None => key.split(',').collect(),
        };
        for name in names {
            let column = find_column(columns, name).ok_or_else(|| {
                let more = if columns.len() > 20 { ", ..." } else { "" };
                let listed = columns[..columns.len().min(20)].join(", ");
                format!("key column '{name}' is missing from {version}, which has: {listed}{more}")
            })?;
            if !found.contains(&column) {
                found.push(column);
            }
        }
    }
    Ok(found)
}

/// Names a row by its key, as `date=2020-01-22, country=Peru`.
pub fn describe(columns: &[String], key: &[usize], row: &Row) -> String {
    let pair = |&column: &usize| format!("{}={}", columns[column], row.text(column));
    key.iter().map(pair).collect::<Vec<_>>().join(", ")
}

#[derive(Clone, Default)]
struct Column {
    hashes: Vec<u64>,
    blanks: usize,
    numbers: usize,
    fractions: usize,
}

/// The first rows of one version, in the columns that all versions share.
pub struct Sample {
    positions: Vec<usize>,
    columns: Vec<Column>,
    rows: usize,
    /// Whether the first column counts the rows, from 0 and from 1.
    counts_from: [bool; 2],
}

impl Sample {
    pub fn new(positions: Vec<usize>) -> Self {
        Self {
            columns: vec![Column::default(); positions.len()],
            positions,
            rows: 0,
            counts_from: [true; 2],
        }
    }

    pub fn is_full(&self) -> bool {
        self.rows * self.positions.len().max(4) >= SAMPLE_CELLS
    }

    pub fn push(&mut self, row: &Row) {
        let first = self
            .positions
            .first()
            .and_then(|&position| row.text(position).parse::<usize>().ok());
        for (start, counts) in self.counts_from.iter_mut().enumerate() {
            *counts &= first == Some(start + self.rows);
        }
        self.rows += 1;
        for (column, &position) in self.columns.iter_mut().zip(&self.positions) {
            let cell = row.cell(position);
            column.hashes.push(XxHash3_64::oneshot(cell));
            if cell.is_empty() {
                column.blanks += 1;
            } else if is_number(cell) {
                column.numbers += 1;
                column.fractions += usize::from(cell.contains(&b'.') || cell.contains(&b','));
            }
        }
    }

    fn keys(&self, key: &[usize]) -> impl Iterator<Item = u64> {
        (0..self.rows).map(move |row| {
            key.iter().fold(0u64, |hash, &column| {
                hash.wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29)
                    ^ self.columns[column].hashes[row]
            })
        })
    }

    /// The rows whose key an earlier row has, counted no further than `limit`.
    fn repeats(&self, key: &[usize], limit: usize) -> usize {
        let mut seen = FxHashSet::default();
        self.keys(key)
            .filter(|&hash| !seen.insert(hash))
            .take(limit)
            .count()
    }

    fn is_identified_by(&self, key: &[usize]) -> bool {
        let tolerated = self.rows / ROWS_PER_REPEAT as usize;
        self.repeats(key, tolerated + 1) <= tolerated
    }
}

/// Guesses a key among the shared columns `names`, as positions in `names`.
///
/// A unique column with a name like `id` comes first. Then come the first column, other columns of
/// text, and the leading columns taken together. Columns of numbers come last, since measurements
/// are often unique by chance. Within a rank, the key that pairs up the most rows wins.
pub fn guess(names: &[&str], samples: &[Sample]) -> Option<Vec<usize>> {
    let total = |column: usize, count: fn(&Column) -> usize| -> usize {
        samples
            .iter()
            .map(|sample| count(&sample.columns[column]))
            .sum()
    };
    let rows: usize = samples.iter().map(|sample| sample.rows).sum();
    let partial = samples.iter().any(Sample::is_full);
    let identifies = |key: &[usize]| samples.iter().all(|sample| sample.is_identified_by(key));
    let is_measure = |column: usize| {
        column > 0 && !is_id_name(names[column]) && total(column, |c| c.numbers) * 2 > rows
    };
    // pandas and R number the rows afresh on saving, so a row's number moves with its neighbours.
    let numbered = names
        .first()
        .is_some_and(|name| ["column 1", "Unnamed: 0", "index"].contains(name))
        && samples
            .iter()
            .all(|sample| sample.counts_from.contains(&true));
    let usable: Vec<usize> = (usize::from(numbered)..names.len())
        .filter(|&column| !is_measure(column) || total(column, |c| c.fractions) == 0)
        .collect();
    let leading = |columns: &[usize]| {
        let longest = columns.len().min(MAX_GUESSED_COLUMNS);
        let mut length = (1..=longest).find(|&length| identifies(&columns[..length]))?;
        let mut left = repeats(samples, &columns[..length]);
        // The last few repeats are worth one more label, but not a measurement.
        if left > 0 && length < longest && !is_measure(columns[length]) {
            let fewer = repeats(samples, &columns[..=length]);
            if fewer * 2 < left {
                (length, left) = (length + 1, fewer);
            }
        }
        let mut key = columns[..length].to_vec();
        // A column that the first rows do not need may well be needed further down.
        for position in (0..if partial { 0 } else { length - 1 }).rev() {
            let mut shorter = key.clone();
            shorter.remove(position);
            if identifies(&shorter) && repeats(samples, &shorter) <= left * 2 {
                key = shorter;
            }
        }
        Some(key)
    };
    let labels: Vec<usize> = usable.iter().copied().filter(|&c| !is_measure(c)).collect();
    let mut candidates: Vec<Vec<usize>> = usable
        .iter()
        .filter(|&&column| total(column, |c| c.blanks) * 10 <= rows && identifies(&[column]))
        .map(|&column| vec![column])
        .collect();
    for key in [leading(&labels), leading(&usable)].into_iter().flatten() {
        if !candidates.contains(&key) {
            candidates.push(key);
        }
    }
    candidates.retain(|key| key.len() < names.len() || key.len() == 1);

    if candidates.is_empty()
        && numbered
        && samples.iter().all(|sample| sample.rows == samples[0].rows)
    {
        return Some(vec![0]);
    }

    let rank = |key: &[usize]| match key {
        [only] if is_id_name(names[*only]) => 0,
        _ if !key.iter().any(|&column| is_measure(column)) => 1,
        _ => 2,
    };
    // The heads of re-ordered tables share rows only by chance, which says nothing of a key.
    let scored: Vec<(usize, Vec<usize>)> = candidates
        .into_iter()
        .map(|key| {
            (
                if partial {
                    0
                } else {
                    paired_rows(samples, &key)
                },
                key,
            )
        })
        .collect();
    let most = scored.iter().map(|(paired, _)| *paired).max()?;
    let best = scored
        .into_iter()
        .filter(|(paired, key)| paired * 2 >= most || rank(key) < 2 && *paired > 0)
        .min_by_key(|(paired, key)| {
            let rank = rank(key);
            let paired = if rank == 0 { 0 } else { *paired };
            (rank, std::cmp::Reverse(paired), key[key.len() - 1])
        });
    best.map(|(_, key)| key)
}

/// Adds columns to `key`, leftmost first, until it tells apart the rows that it confused.
pub fn extend(mut key: Vec<usize>, confused: &[Sample]) -> Option<Vec<usize>> {
    let width = confused.first()?.columns.len();
    let before = repeats(confused, &key);
    let mut left = before;
    for column in 0..width {
        if left * 10 <= before || key.len() == MAX_GUESSED_COLUMNS {
            break;
        }
        key.push(column);
        let now = repeats(confused, &key);
        if now * 10 < left * 9 {
            left = now;
        } else {
            key.pop();
        }
    }
    key.sort_unstable();
    (left < before && key.len() < width).then_some(key)
}

fn repeats(samples: &[Sample], key: &[usize]) -> usize {
    samples
        .iter()
        .map(|sample| sample.repeats(key, usize::MAX))
        .sum()
}

fn paired_rows(samples: &[Sample], key: &[usize]) -> usize {
    let mut last_seen_in = FxHashMap::default();
    let mut paired = 0;
    for (version, sample) in samples.iter().enumerate() {
        for hash in sample.keys(key) {
            let earlier = last_seen_in.insert(hash, version);
            paired += usize::from(earlier.is_some_and(|earlier| earlier != version));
        }
    }
    paired
}

fn is_id_name(name: &str) -> bool {
    let last_word = name.rsplit(['_', ' ', '-', '.']).next().unwrap_or(name);
    let is_word = |word: &&str| last_word.eq_ignore_ascii_case(word);
    ["id", "key", "uuid", "guid", "pk", "sku"]
        .iter()
        .any(is_word)
        || name.ends_with("Id")
        || name
            .strip_suffix("ID")
            .is_some_and(|rest| rest.ends_with(char::is_lowercase))
}
