//! Decodes a table a batch of rows at a time, so that its working data stays in cache.
//!
//! Each column turns its cells into spans of one arena, which holds the dictionaries and the
//! numbers printed for this batch. The spans are then copied out in row order.

use super::column::MAX_FORMATS;
use super::number::{Format, Number};
use super::predict::{CodeForecast, FRESH, HIT, KNOWN, Neighbour, Rule, ValueForecast};
use super::print::{self, Printer, Traits};
use super::{Header, MIN_ROWS, Span, dictionary};
use crate::codec::block::Block;
use crate::codec::{Malformed, ints, varint};
use std::hint::select_unpredictable;

const BATCH_CELLS: usize = 2048;
const MAX_BATCH_ROWS: usize = 256;
/// Cells shorter than this are copied with one fixed-size move.
const WIDE_COPY: usize = 32;

const ALL_ROWS: [u8; MAX_BATCH_ROWS] = {
    let mut rows = [0; MAX_BATCH_ROWS];
    let mut row = 0;
    while row < MAX_BATCH_ROWS {
        rows[row] = row as u8;
        row += 1;
    }
    rows
};

const BAD_ENTRIES: Malformed = Malformed("a column has an impossible number of entries");

struct Column<'a> {
    printers: Vec<Printer>,
    traits: Traits,
    /// The span of each entry. Those of the formats are empty.
    entries: Vec<Span>,
    symbols: Option<(ints::Reader<'a>, CodeForecast, Rule)>,
    errors: Option<(ints::Reader<'a>, ValueForecast, Rule)>,
    /// The next entry to be used for the first time.
    fresh: u32,
    /// The codes of this batch.
    codes: Vec<u32>,
    /// The latest number at each row of this batch. Kept only if another column reads it.
    numbers: Vec<Number>,
}

/// Buffers that all columns use in turn.
struct Scratch {
    ints: [u64; MAX_BATCH_ROWS],
    /// The rows of the batch that hold a number.
    rows: [u8; MAX_BATCH_ROWS],
    /// The cells of one column.
    cells: [Span; MAX_BATCH_ROWS],
    arena: Vec<u8>,
    /// The end of the dictionaries and of the numbers printed so far.
    used: usize,
}

/// Decodes a table into exactly `out`.
pub fn decode(mut stored: &[u8], out: &mut [u8]) -> Result<(), Malformed> {
    let header = Header::take(&mut stored, out.len())?;
    let batch = (BATCH_CELLS / header.columns)
        .clamp(MIN_ROWS, MAX_BATCH_ROWS)
        .min(header.rows);
    let mut arena = Vec::with_capacity(out.len());
    let mut odd = take_odd_lines(&mut stored, &header, out.len(), &mut arena)?
        .into_iter()
        .peekable();
    let mut columns = Vec::new();
    for _ in 0..header.columns {
        let column = Column::take(
            &mut stored,
            &header,
            &mut columns,
            batch,
            out.len(),
            &mut arena,
        )?;
        columns.push(column);
    }
    if !stored.is_empty() {
        return Err(Malformed("a table has bytes left over"));
    }
    let fixed = arena.len();
    let mut cells = vec![Span::default(); batch * header.columns];
    let mut scratch = Scratch {
        ints: [0; _],
        rows: [0; _],
        cells: [Span::default(); _],
        arena,
        used: fixed,
    };

    let mut written = 0;
    for first in (0..header.rows).step_by(batch) {
        let rows = batch.min(header.rows - first);
        scratch.used = fixed;
        for index in 0..header.columns {
            let (left, rest) = columns.split_at_mut(index);
            rest[0].next_cells(left, rows, &mut scratch)?;
            for (row, &cell) in scratch.cells[..rows].iter().enumerate() {
                cells[row * header.columns + index] = cell;
            }
        }
        if scratch.arena.len() < scratch.used + WIDE_COPY {
            scratch.arena.resize(scratch.used + WIDE_COPY, 0);
        }
        let mut done = 0;
        while let Some((row, lines)) = odd.next_if(|&(row, _)| row <= first + rows) {
            let before = (row - first) * header.columns;
            written = copy_out(&cells[done..before], &scratch.arena, out, written)?;
            written = copy_out(&[lines], &scratch.arena, out, written)?;
            done = before;
        }
        written = copy_out(
            &cells[done..rows * header.columns],
            &scratch.arena,
            out,
            written,
        )?;
    }
    if written == out.len() {
        Ok(())
    } else {
        Err(Malformed::WRONG_LENGTH)
    }
}

/// Puts the odd lines at the start of the arena, and returns the row that each stretch precedes.
fn take_odd_lines(
    input: &mut &[u8],
    header: &Header,
    output_len: usize,
    arena: &mut Vec<u8>,
) -> Result<Vec<(usize, Span)>, Malformed> {
    let count = varint::take_len(input, header.rows + 1)?;
    let (mut odd, mut row, mut end) = (Vec::with_capacity(count), 0, 0);
    for (gap, len) in ints::take(input, count)?
        .into_iter()
        .zip(ints::take(input, count)?)
    {
        if gap > (header.rows - row) as u64 || len > (output_len - end) as u64 {
            return Err(Malformed::WRONG_LENGTH);
        }
        row += gap as usize;
        odd.push((
            row,
            Span {
                start: end as u32,
                len: len as u32,
            },
        ));
        end += len as usize;
    }
    arena.resize(end, 0);
    Block::take(input, end)?.decode_stream(arena)?;
    Ok(odd)
}

/// Copies `cells` to `out` from `at` on, and returns where they end.
#[inline(never)]
fn copy_out(
    cells: &[Span],
    arena: &[u8],
    out: &mut [u8],
    mut at: usize,
) -> Result<usize, Malformed> {
    let copy_exactly = |cells: &[Span], out: &mut [u8], at: usize| {
        cells.iter().try_fold(at, |at, cell| {
            let text = &arena[cell.start as usize..][..cell.len as usize];
            out.get_mut(at..at + text.len())
                .ok_or(Malformed::WRONG_LENGTH)?
                .copy_from_slice(text);
            Ok(at + text.len())
        })
    };
    // Loading several spans before the first store keeps the stores from holding the loads up.
    let (groups, rest) = cells.as_chunks::<4>();
    for &group in groups {
        let is_short = group.iter().fold(0, |bits, cell| bits | cell.len) < WIDE_COPY as u32;
        match out[at..].first_chunk_mut::<{ 4 * WIDE_COPY }>() {
            Some(room) if is_short => {
                let mut filled = 0;
                for cell in group {
                    let start = cell.start as usize;
                    room[filled..filled + WIDE_COPY]
                        .copy_from_slice(&arena[start..start + WIDE_COPY]);
                    filled += cell.len as usize % WIDE_COPY;
                }
                at += filled;
            }
            _ => at = copy_exactly(&group, out, at)?,
        }
    }
    copy_exactly(rest, out, at)
}

impl<'a> Column<'a> {
    fn take(
        input: &mut &'a [u8],
        header: &Header,
        left: &mut [Column],
        batch: usize,
        output_len: usize,
        arena: &mut Vec<u8>,
    ) -> Result<Self, Malformed> {
        let terminator = if left.len() + 1 == header.columns {
            b'\n'
        } else {
            header.separator
        };
        let formats = usize::from(varint::take_byte(input)?);
        if formats > MAX_FORMATS.min(header.rows) {
            return Err(BAD_ENTRIES);
        }
        let printers: Vec<_> = (0..formats)
            .map(|_| Ok(Printer::new(Format::take(input)?, terminator)))
            .collect::<Result<_, _>>()?;
        let mut entries = vec![Span::default(); formats];
        dictionary::take(
            input,
            (header.rows - formats, output_len),
            (header.end_mark, terminator),
            arena,
            &mut entries,
        )?;
        if entries.is_empty() {
            return Err(BAD_ENTRIES);
        }
        let keys = |rule: Rule| rule.source().map_or(0, |other| left[other].entries.len());
        let (mut symbols, mut errors) = (None, None);
        if entries.len() > 1 {
            let rule = Rule::take(input, left.len())?;
            symbols = Some((
                ints::Reader::take(input, header.rows)?,
                CodeForecast::new(rule, entries.len(), keys(rule)),
                rule,
            ));
        }
        if formats > 0 {
            let count = header.rows - varint::take_len(input, header.rows)?;
            let rule = Rule::take(input, left.len())?;
            errors = Some((
                ints::Reader::take(input, count)?,
                ValueForecast::new(rule, keys(rule)),
                rule,
            ));
            if let Rule::Beside(other) = rule {
                left[other].numbers.resize(batch, Number::default());
            }
        }
        Ok(Self {
            traits: Traits::of(&printers),
            printers,
            entries,
            symbols,
            errors,
            fresh: formats as u32,
            codes: vec![0; batch],
            numbers: Vec::new(),
        })
    }

    /// Fills `scratch.cells` with the next `rows` of this column.
    fn next_cells(
        &mut self,
        left: &[Column],
        rows: usize,
        scratch: &mut Scratch,
    ) -> Result<(), Malformed> {
        self.next_codes(left, &mut scratch.ints[..rows])?;
        let (codes, entries, formats) =
            (&self.codes[..rows], &self.entries[..], self.printers.len());
        if formats == entries.len() {
            scratch.rows = ALL_ROWS;
            return self.next_numbers(left, rows, scratch);
        }
        for (cell, &code) in scratch.cells.iter_mut().zip(codes) {
            *cell = entries[code as usize];
        }
        if formats == 0 {
            return Ok(());
        }
        let mut count = 0;
        for (first, codes) in (0..).step_by(64).zip(codes.chunks(64)) {
            let mut marks = codes.iter().rfold(0_u64, |marks, &code| {
                marks << 1 | u64::from((code as usize) < formats)
            });
            while marks != 0 {
                scratch.rows[count % MAX_BATCH_ROWS] = (first + marks.trailing_zeros()) as u8;
                (count, marks) = (count + 1, marks & (marks - 1));
            }
        }
        self.next_numbers(left, count, scratch)
    }

    /// Decodes a code for each element of `symbols`, which is scratch space.
    #[inline(never)]
    fn next_codes(&mut self, left: &[Column], symbols: &mut [u64]) -> Result<(), Malformed> {
        let Some((reader, forecast, rule)) = &mut self.symbols else {
            return Ok(());
        };
        reader.fill(symbols)?;
        // A bad code becomes the last entry. The hash of the version exposes the wrong bytes.
        let (mut fresh, last) = (self.fresh, self.entries.len() as u32 - 1);
        forecast.run(
            neighbour(*rule, left).codes,
            self.codes.iter_mut().zip(&*symbols),
            |(code, &symbol), predicted| {
                let named =
                    select_unpredictable(symbol == FRESH, fresh, symbol.wrapping_sub(KNOWN) as u32)
                        .min(last);
                fresh += u32::from(symbol == FRESH);
                *code = select_unpredictable(symbol == HIT, predicted, named);
                *code
            },
        );
        self.fresh = fresh;
        Ok(())
    }

    /// Prints the numbers of the first `count` of `scratch.rows`.
    #[inline(never)]
    fn next_numbers(
        &mut self,
        left: &[Column],
        count: usize,
        scratch: &mut Scratch,
    ) -> Result<(), Malformed> {
        let Some((reader, forecast, rule)) = &mut self.errors else {
            return Ok(());
        };
        reader.fill(&mut scratch.ints[..count])?;
        let batch = Batch {
            other: neighbour(*rule, left),
            count,
            traits: self.traits,
        };
        match (&self.printers[..], &self.codes[..]) {
            // With one format, the loops keep it in registers.
            ([only], _) => batch.decode(|_| only, forecast, &mut self.numbers, scratch),
            (printers, codes) => batch.decode(
                |row| &printers[codes[usize::from(row)] as usize],
                forecast,
                &mut self.numbers,
                scratch,
            ),
        }
        Ok(())
    }
}

/// The numbers of one column in one batch.
struct Batch<'c> {
    other: Neighbour<'c>,
    count: usize,
    traits: Traits,
}

impl Batch<'_> {
    /// Turns the errors in `scratch.ints` into values, and prints them.
    #[inline(always)]
    fn decode<'p>(
        &self,
        printer_at: impl Fn(u8) -> &'p Printer + Copy,
        forecast: &mut ValueForecast,
        numbers: &mut [Number],
        scratch: &mut Scratch,
    ) {
        let (rows, values) = (&scratch.rows[..self.count], &mut scratch.ints[..self.count]);
        let items = rows
            .iter()
            .zip(&mut *values)
            .map(|(&row, value)| (row.into(), printer_at(row).unit, value));
        forecast.run(self.other, items, |value, predicted| {
            *value = predicted.wrapping_add(varint::unzigzag(*value)) as u64;
            *value as i64
        });
        if let Some(mut latest) = numbers.last().copied() {
            let mut next = 0;
            for (row, number) in numbers.iter_mut().enumerate() {
                if rows.get(next) == Some(&(row as u8)) {
                    latest = Number {
                        value: values[next] as i64,
                        unit: printer_at(row as u8).unit,
                    };
                    next += 1;
                }
                *number = latest;
            }
        }
        let target = print::Target {
            arena: &mut scratch.arena,
            used: &mut scratch.used,
            cells: &mut scratch.cells,
        };
        print::all(self.traits, rows, values, printer_at, target);
    }
}

fn neighbour<'c>(rule: Rule, left: &'c [Column]) -> Neighbour<'c> {
    rule.source()
        .map_or_else(Neighbour::default, |other| Neighbour {
            codes: &left[other].codes,
            numbers: &left[other].numbers,
        })
}
