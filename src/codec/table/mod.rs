//! Delimited text, stored column by column.
//!
//! Each column is a dictionary and a code for each row. An entry of the dictionary is either the
//! text of a cell or a number format, whose cells also take a value. Codes and values are stored
//! as their difference from a prediction. Lines that are not rows of the table are kept aside as
//! odd lines, so any bytes round-trip and a segment may start or end anywhere.

mod column;
mod decode;
mod dictionary;
mod encode;
mod number;
mod predict;
mod print;
mod split;

pub(super) use decode::decode;
pub(super) use encode::encode;

use super::{Malformed, varint};

const MAX_COLUMNS: usize = 1 << 14;
/// Fewer rows never repay the header of each column.
const MIN_ROWS: usize = 16;

pub(super) struct Header {
    pub columns: usize,
    pub rows: usize,
    /// The cells that hold a value, in all columns.
    pub numbers: usize,
    separator: u8,
    /// A byte that no cell has. It ends each entry of a dictionary.
    end_mark: u8,
}

impl Header {
    fn put(&self, out: &mut Vec<u8>) {
        for count in [self.columns, self.rows, self.numbers] {
            varint::put(out, count as u64);
        }
        out.extend([self.separator, self.end_mark]);
    }

    pub fn take(input: &mut &[u8], output_len: usize) -> Result<Self, Malformed> {
        let columns = varint::take_len(input, MAX_COLUMNS)?;
        // Every cell takes at least the byte that ends it.
        let rows = varint::take_len(input, output_len / columns.max(1))?;
        if columns == 0 || rows < MIN_ROWS || output_len > split::MAX_LEN {
            return Err(Malformed("a table has impossible dimensions"));
        }
        let numbers = varint::take_len(input, columns * rows)?;
        Ok(Self {
            columns,
            rows,
            numbers,
            separator: varint::take_byte(input)?,
            end_mark: varint::take_byte(input)?,
        })
    }
}

/// A range of some buffer.
#[derive(Clone, Copy, Default)]
struct Span {
    start: u32,
    len: u32,
}
