//! One row of a table, as UTF-8 cells in a buffer that is reused from row to row.

use std::borrow::Cow;
use std::ops::Range;

use twox_hash::XxHash3_128;

/// Ends each cell. UTF-8 never holds this byte, so equal buffers mean equal cells.
const CELL_END: u8 = 0xFF;

#[derive(Clone, Debug, Default)]
pub struct Row {
    bytes: Vec<u8>,
    ends: Vec<usize>,
    /// Where each cell is written in its record, quotes included. Parquet has none.
    pub spans: Vec<Range<usize>>,
}

impl Row {
    pub fn clear_cells(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// The buffer whose tail is the cell being written.
    pub fn open_cell(&mut self) -> &mut Vec<u8> {
        &mut self.bytes
    }

    pub fn end_cell(&mut self) {
        self.ends.push(self.bytes.len());
        self.bytes.push(CELL_END);
    }

    pub fn push(&mut self, cell: &[u8]) {
        self.bytes.extend_from_slice(cell);
        self.end_cell();
    }

    /// Makes this the cells of `line`, which is UTF-8 and has no quotes.
    pub fn split(&mut self, line: &[u8], delimiter: u8) {
        const LOW_BITS: u64 = u64::from_ne_bytes([0x7F; 8]);
        self.clear_cells();
        self.spans.clear();
        self.bytes.extend_from_slice(line);
        // A delimiter after the last cell, then padding to whole words.
        self.bytes
            .extend_from_slice(&[delimiter, 0, 0, 0, 0, 0, 0, 0]);
        let mut start = 0;
        // Eight bytes at a time: cells are short, so a branch per byte mispredicts all the time.
        for (number, word) in self.bytes.as_chunks::<8>().0.iter().enumerate() {
            let differs = u64::from_le_bytes(*word) ^ u64::from_ne_bytes([delimiter; 8]);
            let mut found = !(((differs & LOW_BITS) + LOW_BITS) | differs | LOW_BITS);
            while found != 0 {
                let end = number * 8 + found.trailing_zeros() as usize / 8;
                self.ends.push(end);
                self.spans.push(start..end);
                start = end + 1;
                found &= found - 1;
            }
        }
        self.bytes.truncate(line.len() + 1);
        for &end in &self.ends {
            self.bytes[end] = CELL_END;
        }
    }

    /// The cell in `column`; empty where the row is too short.
    pub fn cell(&self, column: usize) -> &[u8] {
        match self.ends.get(column) {
            Some(&end) if column == 0 => &self.bytes[..end],
            Some(&end) => &self.bytes[self.ends[column - 1] + 1..end],
            None => &[],
        }
    }

    pub fn cells(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|column| self.cell(column))
    }

    pub fn text(&self, column: usize) -> Cow<'_, str> {
        String::from_utf8_lossy(self.cell(column))
    }

    pub fn is_blank(&self) -> bool {
        let blank = |byte: &u8| *byte == CELL_END || byte.is_ascii_whitespace();
        self.bytes.iter().all(blank)
    }
}

/// Hashes a fixed choice of columns, row after row.
pub struct Fingerprint {
    columns: Vec<usize>,
    /// The columns are 0, 1, 2..., which lie side by side in a row's buffer.
    leading: bool,
    scratch: Vec<u8>,
}

impl Fingerprint {
    pub fn new(columns: impl IntoIterator<Item = usize>) -> Self {
        let columns: Vec<usize> = columns.into_iter().collect();
        Self {
            leading: !columns.is_empty() && columns.iter().copied().eq(0..columns.len()),
            columns,
            scratch: Vec::new(),
        }
    }

    pub fn of(&mut self, row: &Row) -> u128 {
        if self.leading
            && let Some(&end) = row.ends.get(self.columns.len() - 1)
        {
            return XxHash3_128::oneshot(&row.bytes[..=end]);
        }
        self.scratch.clear();
        for &column in &self.columns {
            self.scratch.extend_from_slice(row.cell(column));
            self.scratch.push(CELL_END);
        }
        XxHash3_128::oneshot(&self.scratch)
    }

    pub fn is_blank(&self, row: &Row) -> bool {
        let blank = |&column: &usize| row.cell(column).trim_ascii().is_empty();
        self.columns.iter().all(blank)
    }
}

/// Whether a cell is a number, written with either decimal mark.
pub fn is_number(cell: &[u8]) -> bool {
    let cell = cell.trim_ascii();
    let unsigned = cell.strip_prefix(b"-").unwrap_or(cell);
    let mut parts = unsigned.splitn(2, |byte| matches!(byte, b'.' | b','));
    let digits = |part: &[u8]| !part.is_empty() && part.iter().all(u8::is_ascii_digit);
    parts.all(digits)
}
