//! One version of a table held in memory, with the place of every row in its bytes.

use std::borrow::Cow;
use std::ops::Range;

use crate::content::encoding::{UTF8_MARK, to_text, to_windows_1252};
use crate::content::table::delimited::Dialect;
use crate::content::table::header;
use crate::content::table::json_lines::{Fields, write_string};
use crate::content::table::row::Row;
use crate::content::table::syntax::{Format, Syntax};

pub struct Sheet<'a> {
    pub bytes: &'a [u8],
    syntax: Syntax,
    pub columns: Vec<String>,
    /// The header with its line end; empty if there is none.
    pub header: Range<usize>,
    /// Each row with its line end. Blank lines lie between them.
    pub rows: Vec<Range<usize>>,
    /// Some of it is Windows-1252.
    legacy: bool,
    ascii: bool,
}

impl<'a> Sheet<'a> {
    /// Reads all three versions, or `None` if one of them is not a regular table.
    pub fn read_all(format: Format, versions: [&'a [u8]; 3]) -> Option<[Self; 3]> {
        let mut fields = Fields::default();
        let mut sheets = Vec::new();
        for bytes in versions {
            let sheet = Self::read(format, bytes, &fields)?;
            if let Syntax::JsonLines(grown) = &sheet.syntax {
                fields = grown.clone();
            }
            sheets.push(sheet);
        }
        if format == Format::JsonLines {
            for sheet in &mut sheets {
                sheet.columns = fields.names();
            }
        }
        sheets.try_into().ok()
    }

    fn read(format: Format, bytes: &'a [u8], fields: &Fields) -> Option<Self> {
        let (mut syntax, columns, header) = if let Format::Delimited(usual) = format {
            let found = header::find(bytes, true, usual).ok()?;
            let (dialect, width) = (found.dialect, found.columns.len());
            (
                Syntax::Delimited { dialect, width },
                found.columns,
                found.span,
            )
        } else {
            let start = if bytes.starts_with(UTF8_MARK) { 3 } else { 0 };
            (Syntax::JsonLines(fields.clone()), Vec::new(), start..start)
        };
        let mut rows = Vec::new();
        let mut row = Row::default();
        let mut start = header.end;
        while start < bytes.len() {
            let record = syntax.read(&bytes[start..], true, &mut row).ok()??;
            if record.overflows || record.legacy && format == Format::JsonLines {
                return None;
            }
            if !syntax.is_spacing(&row) {
                rows.push(start..start + record.len);
            }
            start += record.len;
        }
        Some(Self {
            bytes,
            syntax,
            columns,
            header,
            rows,
            legacy: str::from_utf8(bytes).is_err(),
            ascii: bytes.is_ascii(),
        })
    }

    /// The record at `span` without its line end, and that line end.
    pub fn record(&self, span: &Range<usize>) -> (&'a [u8], &'a [u8]) {
        let record = &self.bytes[span.clone()];
        let content = record.strip_suffix(b"\n").unwrap_or(record);
        let content = content.strip_suffix(b"\r").unwrap_or(content);
        record.split_at(content.len())
    }

    /// A function that reads the cells of the record at a span.
    pub fn parser(&self) -> impl FnMut(&Range<usize>, &mut Row) {
        let mut syntax = self.syntax.clone();
        move |span, row| {
            let reread = syntax.read(&self.bytes[span.start..], true, row);
            debug_assert!(reread.is_ok(), "the record was read once before");
        }
    }

    pub fn preamble(&self) -> &'a [u8] {
        &self.bytes[..self.header.start]
    }

    pub fn line_end(&self) -> &'a [u8] {
        let records = [&self.header].into_iter().chain(self.rows.first());
        let mut ends = records.map(|span| self.record(span).1);
        ends.find(|end| !end.is_empty()).unwrap_or(b"\n")
    }

    pub fn dialect(&self) -> Option<Dialect> {
        match self.syntax {
            Syntax::Delimited { dialect, .. } => Some(dialect),
            Syntax::JsonLines(_) => None,
        }
    }

    /// Whether cells written for `other` can be copied into this version as they are.
    pub fn accepts_cells_of(&self, other: &Sheet) -> bool {
        self.dialect() == other.dialect()
            && (self.legacy == other.legacy || self.ascii || other.ascii)
    }

    /// A cell of `from`, as this version would write it. `None` if its encoding cannot.
    pub fn adopt<'c>(&self, from: &Sheet, written: &'c [u8], cell: &[u8]) -> Option<Cow<'c, [u8]>> {
        let Some(dialect) = self.dialect().filter(|_| !self.accepts_cells_of(from)) else {
            return Some(Cow::Borrowed(written));
        };
        let mut out = Vec::new();
        if self.legacy {
            dialect.write_cell(&to_windows_1252(&to_text(cell))?, &mut out);
        } else {
            dialect.write_cell(cell, &mut out);
        }
        Some(Cow::Owned(out))
    }

    /// Writes a record from named cells that are already quoted. JSON follows the field order and
    /// spacing of `model`, a record of this version, and its spans.
    pub fn compose(&self, cells: &[(&str, Cow<[u8]>)], model: (&[u8], &Row), out: &mut Vec<u8>) {
        if let Some(dialect) = self.dialect() {
            for (position, (_, cell)) in cells.iter().enumerate() {
                if position > 0 {
                    out.push(dialect.delimiter);
                    out.extend_from_slice(if dialect.padded { b" " } else { b"" });
                }
                out.extend_from_slice(cell);
            }
            return;
        }
        let (record, row) = model;
        let place = |column: usize| row.spans.get(column).filter(|span| !span.is_empty());
        let mut order: Vec<usize> = (0..cells.len())
            .filter(|&c| !cells[c].1.is_empty())
            .collect();
        order.sort_by_key(|&column| place(column).map_or(usize::MAX, |span| span.start));
        let spaced = (0..cells.len())
            .filter_map(place)
            .any(|span| record[..span.start].ends_with(b" "));
        let space: &[u8] = if spaced { b" " } else { b"" };
        out.push(b'{');
        for (position, &column) in order.iter().enumerate() {
            if position > 0 {
                out.push(b',');
                out.extend_from_slice(space);
            }
            write_string(cells[column].0, out);
            out.push(b':');
            out.extend_from_slice(space);
            out.extend_from_slice(&cells[column].1);
        }
        out.push(b'}');
    }
}
