//! Chooses how to read and predict each column, by trial on its first rows, and writes the table.

use super::column::{Column, Reading};
use super::predict::Rule;
use super::split::Grid;
use super::{Header, dictionary};
use crate::codec::{Effort, Settings, block, ints, varint};

/// Shorter text never repays the header of each column.
const MIN_LEN: usize = 256;

/// The rules that read no other column.
const OWN_RULES: [Rule; 3] = [Rule::Nothing, Rule::Previous, Rule::Sequence];

/// How widely rules are tried.
#[derive(Clone, Copy)]
struct Search {
    rows: usize,
    /// How many other columns are tried as keys, and as neighbours.
    others: usize,
    /// How many rules for values get a full estimate.
    finalists: usize,
    is_wide: bool,
    settings: Settings,
}

/// The stored form of `text`, if it is a table.
pub fn encode(text: &[u8], settings: Settings) -> Option<Vec<u8>> {
    if text.len() < MIN_LEN {
        return None;
    }
    let grid = Grid::parse(text)?;
    let end_mark = grid.end_mark;
    let is_wide = grid.columns > 64;
    let search = match settings.effort {
        Effort::Strong => Search {
            rows: 1 << 14,
            others: if is_wide { 3 } else { 8 },
            finalists: 4,
            is_wide,
            settings,
        },
        _ => Search {
            rows: (grid.rows() / 16).max(128),
            others: 3,
            finalists: 1,
            is_wide,
            settings,
        },
    };
    let (mut body, mut numbers) = (Vec::new(), 0);
    put_odd_lines(&mut body, &grid, settings);
    let mut columns = Vec::with_capacity(grid.columns);
    for index in 0..grid.columns {
        let column = search.read(grid.cells(index), &columns);
        numbers += search.put_column(&mut body, &column, &columns, end_mark);
        columns.push(column);
    }
    let mut out = Vec::with_capacity(body.len() + 16);
    Header {
        columns: grid.columns,
        rows: grid.rows(),
        numbers,
        separator: grid.separator,
        end_mark,
    }
    .put(&mut out);
    out.extend_from_slice(&body);
    Some(out)
}

fn put_odd_lines(out: &mut Vec<u8>, grid: &Grid, settings: Settings) {
    let (mut gaps, mut lengths, mut text, mut previous) = (Vec::new(), Vec::new(), Vec::new(), 0);
    for &(row, lines) in &grid.odd {
        gaps.push((row - std::mem::replace(&mut previous, row)) as u64);
        lengths.push(lines.len() as u64);
        text.extend_from_slice(lines);
    }
    varint::put(out, grid.odd.len() as u64);
    ints::put(out, &gaps, settings);
    ints::put(out, &lengths, settings);
    block::put_text(out, &text, settings);
}

impl Search {
    /// Reads the column as numbers or as texts, whichever suits its first rows.
    fn read<'a>(
        self,
        cells: impl ExactSizeIterator<Item = &'a [u8]> + Clone,
        left: &[Column],
    ) -> Column<'a> {
        let sample = |reading| Column::read(cells.clone().take(self.rows), reading);
        let (texts, numbers) = (sample(Reading::Texts), sample(Reading::Numbers));
        let rows = texts.codes.len();
        let all_differ =
            numbers.texts.len() * 2 < texts.texts.len() && texts.texts.len() * 4 > rows * 3;
        // Series often start with little but zeros, which says nothing about the rest.
        let spread = || Column::read(cells.clone().step_by(cells.len() / rows), Reading::Texts);
        let starts_dull =
            || rows * 2 <= cells.len() && spread().entries() > 2 * texts.entries() + 16;
        // Texts are quicker to decode and can serve as keys, so they win a near tie.
        let handicap = if texts.entries() <= rows / 16 {
            rows / 32
        } else {
            rows / 256
        };
        let is_smaller = || {
            self.estimate(&numbers, left) * 21 / 20 + (handicap as u64)
                < self.estimate(&texts, left)
        };
        let (reading, sample) = if !numbers.formats.is_empty()
            && (all_differ && self.is_wide || is_smaller() || starts_dull())
        {
            (Reading::Numbers, numbers)
        } else if texts.entries() == rows && rows >= 1024 && self.settings.effort < Effort::Strong {
            (Reading::UniqueTexts, texts)
        } else {
            (Reading::Texts, texts)
        };
        if rows == cells.len() {
            sample
        } else {
            Column::read(cells, reading)
        }
    }

    fn estimate(self, column: &Column, left: &[Column]) -> u64 {
        let quick = Self {
            others: self.others.min(2),
            ..self
        };
        let mut dictionary = Vec::new();
        column
            .formats
            .iter()
            .for_each(|format| format.put(&mut dictionary));
        dictionary::put(
            &mut dictionary,
            &column.texts,
            0,
            Settings {
                effort: Effort::Fast,
                ..self.settings
            },
        );
        let values = if column.formats.is_empty() {
            0
        } else {
            quick.value_rules(column, left)[0].0
        };
        dictionary.len() as u64 + quick.code_rules(column, left)[0].0 + values
    }

    /// The nearest columns that could tell rows apart.
    fn keys(self, left: &[Column]) -> impl Iterator<Item = Rule> {
        let is_key =
            |&other: &usize| (2..=left[other].codes.len() / 2).contains(&left[other].entries());
        // In a wide table, the first columns name the row.
        let near = left.len().saturating_sub(4 * self.others);
        let nearest = (near..left.len()).rev().filter(is_key).take(self.others);
        let mut keys: Vec<usize> = nearest
            .chain((0..left.len().min(3)).filter(is_key).take(self.others / 2))
            .collect();
        keys.sort_unstable();
        keys.dedup();
        keys.into_iter().map(Rule::Keyed)
    }

    /// Rules for the codes with their estimated sizes, best first.
    fn code_rules(self, column: &Column, left: &[Column]) -> Vec<(u64, Rule)> {
        if column.entries() == 1 || column.texts.len() == column.codes.len() {
            return vec![(0, Rule::Nothing)];
        }
        ranked(OWN_RULES.into_iter().chain(self.keys(left)), |rule| {
            column.code_symbols(rule, left, self.rows)
        })
    }

    /// Rules for the values with their estimated sizes, best first.
    fn value_rules(self, column: &Column, left: &[Column]) -> Vec<(u64, Rule)> {
        let numeric = (0..left.len())
            .rev()
            .take(8 * self.others)
            .filter(|&other| !left[other].numbers.is_empty());
        let reach = if self.is_wide { 2 } else { 3 * self.others };
        let others = OWN_RULES[1..]
            .iter()
            .copied()
            .chain(self.keys(left))
            .chain(numeric.take(reach).map(Rule::Beside));
        // The lengths of the errors sort out the hopeless rules in a fraction of the time.
        let bits = |rule| {
            column
                .value_errors(rule, left, self.rows)
                .iter()
                .map(|&error| u64::from((2 * error.min(1 << 62) + 1).ilog2()))
                .sum::<u64>()
        };
        let mut screened: Vec<_> = others.map(|rule| (bits(rule), rule)).collect();
        screened.sort_by_key(|&(bits, _)| bits);
        let rules = screened
            .into_iter()
            .take(self.finalists)
            .map(|(_, rule)| rule)
            .chain([Rule::Nothing]);
        ranked(rules, |rule| column.value_errors(rule, left, self.rows))
    }

    /// Writes the column and returns how many values it has.
    fn put_column(
        self,
        out: &mut Vec<u8>,
        column: &Column,
        left: &[Column],
        end_mark: u8,
    ) -> usize {
        out.push(column.formats.len() as u8);
        column.formats.iter().for_each(|format| format.put(out));
        dictionary::put(out, &column.texts, end_mark, self.settings);
        if column.entries() > 1 {
            self.put_best(
                out,
                (left.len(), column),
                &self.code_rules(column, left),
                |rule| column.code_symbols(rule, left, usize::MAX),
            );
        }
        if column.formats.is_empty() {
            return 0;
        }
        let count = column
            .codes
            .iter()
            .filter(|&&code| (code as usize) < column.formats.len())
            .count();
        varint::put(out, (column.codes.len() - count) as u64);
        self.put_best(
            out,
            (left.len(), column),
            &self.value_rules(column, left),
            |rule| column.value_errors(rule, left, usize::MAX),
        );
        count
    }

    /// Writes the best of `rules`, whose estimates are for the first rows of `column`.
    fn put_best(
        self,
        out: &mut Vec<u8>,
        (index, column): (usize, &Column),
        rules: &[(u64, Rule)],
        residuals: impl Fn(Rule) -> Vec<u64>,
    ) {
        let encode = |rule: Rule| {
            let mut out = Vec::new();
            rule.put(&mut out, index);
            ints::put(&mut out, &residuals(rule), self.settings);
            out
        };
        let (promised, rows) = (rules[0].0, column.codes.len() as u64);
        let mut best = encode(rules[0].1);
        if let Some(&(estimate, rule)) = rules.get(1) {
            // An outlier after the first rows can spoil the rule that looked best.
            let disappoints = estimate * rows / rows.min(self.rows as u64) + 16 < best.len() as u64;
            if estimate <= promised * 5 / 4
                && (disappoints || self.settings.effort == Effort::Strong)
            {
                best = std::cmp::min_by_key(best, encode(rule), Vec::len);
            }
        }
        out.extend(best);
    }
}

/// `rules` by the estimated size of their residuals.
fn ranked(
    rules: impl Iterator<Item = Rule>,
    residuals: impl Fn(Rule) -> Vec<u64>,
) -> Vec<(u64, Rule)> {
    let mut ranked: Vec<_> = rules
        .map(|rule| (ints::estimate(&residuals(rule)), rule))
        .collect();
    ranked.sort_by_key(|&(size, _)| size);
    ranked
}
