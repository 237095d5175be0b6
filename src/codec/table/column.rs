//! A column as the encoder sees it: dictionary, codes and numbers, and their residuals under a rule.

use super::number::{Format, Number};
use super::predict::{CodeForecast, FRESH, HIT, KNOWN, Neighbour, Rule, ValueForecast};
use crate::codec::varint;
use rustc_hash::FxHashMap;

pub(super) const MAX_FORMATS: usize = 128;

/// How cells are read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reading {
    /// Each distinct cell is an entry.
    Texts,
    /// Each cell is an entry, since looking for repeats would be in vain.
    UniqueTexts,
    /// Cells that hold a number share formats, and the others are texts.
    Numbers,
}

#[derive(Default)]
pub(super) struct Column<'a> {
    /// The first entries.
    pub formats: Vec<Format<'a>>,
    /// The remaining entries, in the order of their first use.
    pub texts: Vec<&'a [u8]>,
    pub codes: Vec<u32>,
    /// The latest number at each row. Empty without formats.
    pub numbers: Vec<Number>,
}

impl<'a> Column<'a> {
    pub fn read(cells: impl ExactSizeIterator<Item = &'a [u8]>, reading: Reading) -> Self {
        let mut column = Self::default();
        if reading == Reading::UniqueTexts {
            column.texts = cells.collect();
            column.codes = (0..column.texts.len() as u32).collect();
            return column;
        }
        column.codes.reserve(cells.len());
        column.numbers.reserve(if reading == Reading::Numbers {
            cells.len()
        } else {
            0
        });
        let (mut text_codes, mut format_codes) = (FxHashMap::default(), FxHashMap::default());
        let (mut latest, mut padded, mut recent) = (Number::default(), 0, 0);
        for cell in cells {
            if reading == Reading::Numbers {
                let number = Format::parse(cell, &mut padded).and_then(|(format, value)| {
                    if !column
                        .formats
                        .get(recent)
                        .is_some_and(|known| known.is(&format))
                    {
                        recent = column.format_code(format, &mut format_codes)?;
                    }
                    Some(Number {
                        value,
                        unit: format.unit(),
                    })
                });
                latest = number.unwrap_or(latest);
                column.numbers.push(latest);
                if number.is_some() {
                    column.codes.push(recent as u32);
                    continue;
                }
            }
            let code = *text_codes.entry(cell).or_insert_with(|| {
                column.texts.push(cell);
                (MAX_FORMATS + column.texts.len() - 1) as u32
            });
            column.codes.push(code);
        }
        // Texts were numbered as if the column had every format it may have.
        let unused = (MAX_FORMATS - column.formats.len()) as u32;
        column.codes.iter_mut().for_each(|code| {
            *code -= if *code >= MAX_FORMATS as u32 {
                unused
            } else {
                0
            }
        });
        if column.formats.is_empty() {
            column.numbers = Vec::new();
        }
        column
    }

    fn format_code(
        &mut self,
        format: Format<'a>,
        codes: &mut FxHashMap<Format<'a>, usize>,
    ) -> Option<usize> {
        codes.get(&format).copied().or_else(|| {
            (self.formats.len() < MAX_FORMATS).then(|| {
                codes.insert(format, self.formats.len());
                self.formats.push(format);
                self.formats.len() - 1
            })
        })
    }

    pub fn entries(&self) -> usize {
        self.formats.len() + self.texts.len()
    }

    /// The symbols that give the codes of the first `rows` under `rule`.
    pub fn code_symbols(&self, rule: Rule, left: &[Column], rows: usize) -> Vec<u64> {
        let (other, keys) = neighbour(rule, left);
        let mut symbols = vec![0; rows.min(self.codes.len())];
        let mut fresh = self.formats.len() as u32;
        let items = symbols.iter_mut().zip(&self.codes);
        CodeForecast::new(rule, self.entries(), keys).run(
            other.codes,
            items,
            |(symbol, &code), predicted| {
                let known = if code == predicted {
                    HIT
                } else {
                    KNOWN + u64::from(code)
                };
                *symbol = if code == fresh { FRESH } else { known };
                fresh += u32::from(code == fresh);
                code
            },
        );
        symbols
    }

    /// The zigzagged errors of `rule` on the numbers of the first `rows`.
    pub fn value_errors(&self, rule: Rule, left: &[Column], rows: usize) -> Vec<u64> {
        let (other, keys) = neighbour(rule, left);
        let mut errors = Vec::with_capacity(rows.min(self.numbers.len()));
        let cells = self.codes.iter().zip(&self.numbers).enumerate().take(rows);
        let numbers = cells.filter(|(_, (code, _))| (**code as usize) < self.formats.len());
        ValueForecast::new(rule, keys).run(
            other,
            numbers.map(|(row, (_, number))| (row, number.unit, number.value)),
            |value, predicted| {
                errors.push(varint::zigzag(value.wrapping_sub(predicted)));
                value
            },
        );
        errors
    }
}

/// The other column of `rule`, and how many entries it has.
fn neighbour<'c>(rule: Rule, left: &'c [Column]) -> (Neighbour<'c>, usize) {
    rule.source().map_or_else(Default::default, |other| {
        let other = &left[other];
        (
            Neighbour {
                codes: &other.codes,
                numbers: &other.numbers,
            },
            other.entries(),
        )
    })
}
