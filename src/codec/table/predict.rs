//! Predictions of a column's codes and values, from earlier rows and from columns to its left.
//!
//! The encoder and the decoder run the same predictors, so they cannot disagree.

use super::number::{Number, Unit};
use crate::codec::{Malformed, varint};

/// The symbol of a code that was predicted.
pub(super) const HIT: u64 = 0;
/// The symbol of the first use of the next entry of the dictionary.
pub(super) const FRESH: u64 = 1;
/// Added to any other code.
pub(super) const KNOWN: u64 = 2;

/// Where a prediction comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rule {
    Nothing,
    /// The row before.
    Previous,
    /// For a code, the one that last followed the code before it. For a value, the last step again.
    Sequence,
    /// The last row that had the same code in this other column.
    Keyed(usize),
    /// The number in this other column. For values only.
    Beside(usize),
}

impl Rule {
    pub fn put(self, out: &mut Vec<u8>, column: usize) {
        let tag = match self {
            Self::Nothing => 0,
            Self::Previous => 1,
            Self::Sequence => 2,
            Self::Keyed(other) => 1 + 2 * (column - other),
            Self::Beside(other) => 2 + 2 * (column - other),
        };
        varint::put(out, tag as u64);
    }

    pub fn take(input: &mut &[u8], column: usize) -> Result<Self, Malformed> {
        Ok(match varint::take_len(input, 2 + 2 * column)? {
            0 => Self::Nothing,
            1 => Self::Previous,
            2 => Self::Sequence,
            tag if tag % 2 == 1 => Self::Keyed(column - tag / 2),
            tag => Self::Beside(column + 1 - tag / 2),
        })
    }

    /// The other column that the rule reads.
    pub fn source(self) -> Option<usize> {
        match self {
            Self::Keyed(other) | Self::Beside(other) => Some(other),
            _ => None,
        }
    }
}

/// Predicts the codes of a column.
pub(super) struct CodeForecast {
    rule: Rule,
    previous: u32,
    /// The code last seen under each key.
    seen: Vec<u32>,
}

impl CodeForecast {
    /// `codes` and `keys` count the entries of this column and of the rule's other column.
    pub fn new(rule: Rule, codes: usize, keys: usize) -> Self {
        let seen = match rule {
            Rule::Sequence => (0..codes as u32).collect(),
            Rule::Keyed(_) => vec![0; keys],
            _ => Vec::new(),
        };
        Self {
            rule,
            previous: 0,
            seen,
        }
    }

    /// Goes through the next `items`, one for each row. `resolve` is given an item and its
    /// prediction, and returns the true code, which must be an entry of the column.
    #[inline(always)]
    pub fn run<T>(
        &mut self,
        keys: &[u32],
        items: impl Iterator<Item = T>,
        mut resolve: impl FnMut(T, u32) -> u32,
    ) {
        let (mut previous, seen) = (self.previous, &mut self.seen[..]);
        match self.rule {
            Rule::Nothing | Rule::Beside(_) => {
                for item in items {
                    resolve(item, 0);
                }
            }
            Rule::Previous => {
                for item in items {
                    previous = resolve(item, previous);
                }
            }
            Rule::Sequence => {
                for item in items {
                    let follower = &mut seen[previous as usize];
                    previous = resolve(item, *follower);
                    *follower = previous;
                }
            }
            Rule::Keyed(_) => {
                for (item, &key) in items.zip(keys) {
                    seen[key as usize] = resolve(item, seen[key as usize]);
                }
            }
        }
        self.previous = previous;
    }
}

/// What a rule may read of its other column, row by row.
#[derive(Clone, Copy, Default)]
pub(super) struct Neighbour<'a> {
    pub codes: &'a [u32],
    /// The latest number at each row. Empty if the column has none.
    pub numbers: &'a [Number],
}

/// Predicts the values of a column.
pub(super) struct ValueForecast {
    rule: Rule,
    previous: Number,
    before: Number,
    seen: Vec<Option<Number>>,
}

impl ValueForecast {
    /// `keys` counts the entries of the rule's other column.
    pub fn new(rule: Rule, keys: usize) -> Self {
        let seen = if matches!(rule, Rule::Keyed(_)) {
            vec![None; keys]
        } else {
            Vec::new()
        };
        Self {
            rule,
            previous: Number::default(),
            before: Number::default(),
            seen,
        }
    }

    /// Goes through `cells`, each a row, its unit and an item. `resolve` is given the item and its
    /// prediction, and returns the true value.
    #[inline(always)]
    pub fn run<T>(
        &mut self,
        other: Neighbour,
        cells: impl Iterator<Item = (usize, Unit, T)>,
        mut resolve: impl FnMut(T, i64) -> i64,
    ) {
        let (mut previous, mut before, seen) = (self.previous, self.before, &mut self.seen[..]);
        let mut number = |item, unit, predicted| Number {
            value: resolve(item, predicted),
            unit,
        };
        match self.rule {
            Rule::Nothing => {
                for (_, unit, item) in cells {
                    number(item, unit, 0);
                }
            }
            Rule::Previous => {
                for (_, unit, item) in cells {
                    previous = number(item, unit, previous.in_unit(unit));
                }
            }
            Rule::Sequence => {
                for (_, unit, item) in cells {
                    let predicted = previous
                        .in_unit(unit)
                        .wrapping_mul(2)
                        .wrapping_sub(before.in_unit(unit));
                    (before, previous) = (previous, number(item, unit, predicted));
                }
            }
            Rule::Keyed(_) => {
                for (row, unit, item) in cells {
                    let last = &mut seen[other.codes[row] as usize];
                    previous = number(item, unit, last.unwrap_or(previous).in_unit(unit));
                    *last = Some(previous);
                }
            }
            Rule::Beside(_) => {
                for (row, unit, item) in cells {
                    number(
                        item,
                        unit,
                        other
                            .numbers
                            .get(row)
                            .map_or(0, |beside| beside.in_unit(unit)),
                    );
                }
            }
        }
        (self.previous, self.before) = (previous, before);
    }
}
