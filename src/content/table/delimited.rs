//! Splits CSV and TSV records into cells.
//!
//! Each cell keeps its place in the record, which a merge needs to leave the other cells as they
//! were written, and which CSV libraries do not report.

use std::ops::Range;

use super::row::Row;
use super::syntax::Record;
use crate::content::encoding::to_text;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dialect {
    pub delimiter: u8,
    /// Spaces follow each delimiter and are no part of the cell.
    pub padded: bool,
}

enum Quoted {
    EndsAt(usize),
    /// The quote does not enclose the cell, as in `"Hello" she said`.
    Literal,
    Unclosed,
}

impl Dialect {
    /// Reads the record that starts `input`, or `None` if it may go on past the end of `input`.
    /// Cells past `width` that hold something become part of the last cell, so no text is lost.
    pub fn read(
        self,
        input: &[u8],
        at_end: bool,
        width: usize,
        row: &mut Row,
    ) -> Result<Option<Record>, String> {
        if let Some(record) = self.plain_line(input) {
            row.split(&input[..record.content_len], self.delimiter);
            if row.len() <= width.min(super::MAX_COLUMNS) {
                return Ok(Some(record));
            }
        }
        let Some(mut record) = self.split(input, at_end, &mut row.spans)? else {
            return Ok(None);
        };
        let mut spans = std::mem::take(&mut row.spans);
        while spans.len() > width && spans.last().is_some_and(Range::is_empty) {
            spans.pop();
        }
        if spans.len() > width && width > 0 {
            record.overflows = true;
            spans[width - 1].end = spans[spans.len() - 1].end;
            spans.truncate(width);
        }
        let content = &input[..record.content_len];
        record.legacy = !content.is_ascii() && str::from_utf8(content).is_err();
        row.clear_cells();
        for span in &spans {
            if record.legacy {
                unquote(to_text(&input[span.clone()]).as_bytes(), row);
            } else {
                unquote(&input[span.clone()], row);
            }
        }
        row.spans = spans;
        Ok(Some(record))
    }

    /// The first line of `input`, if it only needs cutting at each delimiter, as most lines do.
    fn plain_line(self, input: &[u8]) -> Option<Record> {
        let end = memchr::memchr3(b'\n', b'\r', b'"', input)?;
        let line_end = match input[end..] {
            [b'\n', ..] => 1,
            [b'\r', b'\n', ..] => 2,
            _ => return None,
        };
        let line = &input[..end];
        let plain = !self.padded && (line.is_ascii() || str::from_utf8(line).is_ok());
        plain.then(|| Record::new(end, end + line_end))
    }

    fn split(
        self,
        input: &[u8],
        at_end: bool,
        spans: &mut Vec<Range<usize>>,
    ) -> Result<Option<Record>, String> {
        spans.clear();
        let mut start = 0;
        loop {
            while self.padded && input.get(start) == Some(&b' ') {
                start += 1;
            }
            let quoted = match input.get(start) {
                Some(b'"') => self.closing_quote(input, start),
                _ => Quoted::Literal,
            };
            let end = match quoted {
                Quoted::EndsAt(end) => end,
                Quoted::Unclosed if !at_end => return Ok(None),
                // Most writers of TSV never quote, so there a lone quote is ordinary text.
                Quoted::Unclosed if self.delimiter != b'\t' => {
                    return Err("a quote is never closed".into());
                }
                _ => {
                    let rest = &input[start..];
                    let length = rest.iter().position(|&byte| self.ends_cell(byte));
                    start + length.unwrap_or(rest.len())
                }
            };
            spans.push(start..end);
            let line_end = match input[end..] {
                [] | [b'\r'] if !at_end => return Ok(None),
                [] => 0,
                [b'\r', b'\n', ..] => 2,
                [b'\r' | b'\n', ..] => 1,
                _ if spans.len() > super::MAX_COLUMNS => {
                    return Err(format!("more than {} columns", super::MAX_COLUMNS));
                }
                _ => {
                    start = end + 1;
                    continue;
                }
            };
            return Ok(Some(Record::new(end, end + line_end)));
        }
    }

    fn ends_cell(self, byte: u8) -> bool {
        byte == self.delimiter || byte == b'\n' || byte == b'\r'
    }

    fn closing_quote(self, input: &[u8], opening: usize) -> Quoted {
        let mut from = opening + 1;
        while let Some(offset) = memchr::memchr(b'"', &input[from..]) {
            let after = from + offset + 1;
            match input.get(after) {
                Some(b'"') => from = after + 1,
                Some(&next) if !self.ends_cell(next) => return Quoted::Literal,
                _ => return Quoted::EndsAt(after),
            }
        }
        Quoted::Unclosed
    }

    /// Writes `cell`, in quotes if it needs them.
    pub fn write_cell(self, cell: &[u8], out: &mut Vec<u8>) {
        let special = |&byte: &u8| self.ends_cell(byte) || byte == b'"';
        let needs_quotes = cell.iter().any(special) || self.padded && cell.starts_with(b" ");
        if !needs_quotes {
            return out.extend_from_slice(cell);
        }
        out.push(b'"');
        for &byte in cell {
            if byte == b'"' {
                out.push(b'"');
            }
            out.push(byte);
        }
        out.push(b'"');
    }
}

fn unquote(written: &[u8], row: &mut Row) {
    let [b'"', inner @ .., b'"'] = written else {
        return row.push(written);
    };
    let cell = row.open_cell();
    let start = cell.len();
    let mut rest = inner;
    while let Some(quote) = rest.iter().position(|&byte| byte == b'"') {
        if rest.get(quote + 1) != Some(&b'"') {
            cell.truncate(start);
            return row.push(written);
        }
        cell.extend_from_slice(&rest[..=quote]);
        rest = &rest[quote + 2..];
    }
    row.push(rest);
}
