//! Streams the rows of one version of a table, as often as asked, holding one buffer of it.

use std::io::{self, Cursor, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;

use super::json_lines::Fields;
use super::parquet::Parquet;
use super::row::Row;
use super::syntax::{Format, Syntax};
use super::{Unreadable, header};
use crate::content::Source;
use crate::content::encoding::{UTF8_MARK, Utf16, to_text};

/// Bytes read at a time. The header must lie within the first such read.
const BUFFER_BYTES: usize = 4 << 20;
const MAX_RECORD_BYTES: usize = 64 << 20;

pub struct Table<'a> {
    pub columns: Vec<String>,
    /// The text above the header.
    pub title: String,
    body: Body<'a>,
}

enum Body<'a> {
    Empty,
    Text {
        source: &'a dyn Source,
        syntax: Syntax,
        start: usize,
    },
    Parquet(Parquet),
}

/// What a scan met that the user should know of: the first row of each kind, counted from 1.
#[derive(Default)]
pub struct Oddities {
    pub legacy: Option<u64>,
    pub overflow: Option<u64>,
}

impl<'a> Table<'a> {
    /// Reads the columns. An absent or empty file is a table without any.
    pub fn open(format: Format, source: Option<&'a dyn Source>) -> Result<Self, Unreadable> {
        let mut table = Self {
            columns: Vec::new(),
            title: String::new(),
            body: Body::Empty,
        };
        let Some(source) = source.filter(|source| source.len() > 0) else {
            return Ok(table);
        };
        if format == Format::Parquet {
            let file = Parquet::open(source.open()?)?;
            table.columns = file.columns();
            table.body = Body::Parquet(file);
            return Ok(table);
        }
        let mut head = Vec::new();
        let at_end = fill(&mut open_utf8(source)?, &mut head, BUFFER_BYTES)?;
        // A stray zero in a cell is no reason to give up; one in the first line is.
        if head
            .iter()
            .take_while(|&&byte| byte != b'\n')
            .any(|&byte| byte == 0)
        {
            return Err(Unreadable::Malformed("it is binary".into()));
        }
        let mark = if head.starts_with(UTF8_MARK) { 3 } else { 0 };
        let (syntax, start) = if let Format::Delimited(usual) = format {
            let found = header::find(&head, at_end, usual).map_err(Unreadable::Malformed)?;
            let above = to_text(&head[mark..found.span.start]);
            let lines = above
                .lines()
                .map(|line| line.trim_matches([found.dialect.delimiter as char, ' ', '"']));
            table.title = lines
                .filter(|line| !line.is_empty() && !line.starts_with("sep="))
                .collect::<Vec<_>>()
                .join("\n");
            table.columns = found.columns;
            (
                Syntax::Delimited {
                    dialect: found.dialect,
                    width: table.columns.len(),
                },
                found.span.end,
            )
        } else {
            // Any row may bring a new field, so finding the columns takes a pass of its own.
            let mut syntax = Syntax::JsonLines(Fields::default());
            scan_text(source, &mut syntax, mark, &mut |_| Ok(true))?;
            if let Syntax::JsonLines(fields) = &syntax {
                table.columns = fields.names();
            }
            (syntax, mark)
        };
        table.body = Body::Text {
            source,
            syntax,
            start,
        };
        Ok(table)
    }

    /// Calls `visit` with each row until it returns `false`.
    pub fn scan(
        &self,
        visit: &mut dyn FnMut(&Row) -> io::Result<bool>,
    ) -> Result<Oddities, Unreadable> {
        match &self.body {
            Body::Empty => Ok(Oddities::default()),
            Body::Text {
                source,
                syntax,
                start,
            } => scan_text(*source, &mut syntax.clone(), *start, visit),
            Body::Parquet(file) => file.scan(visit).map(|()| Oddities::default()),
        }
    }

    /// Calls `visit` with the rows numbered in `wanted`, which ascends, counting from 0.
    pub fn fetch(
        &self,
        wanted: &[u64],
        mut visit: impl FnMut(u64, &Row),
    ) -> Result<(), Unreadable> {
        let (mut rest, mut number) = (wanted, 0);
        if !rest.is_empty() {
            self.scan(&mut |row| {
                if rest[0] == number {
                    visit(number, row);
                    rest = &rest[rest.partition_point(|&wanted| wanted == number)..];
                }
                number += 1;
                Ok(!rest.is_empty())
            })?;
        }
        Ok(())
    }
}

fn open_utf8(source: &dyn Source) -> io::Result<Box<dyn Read + '_>> {
    let (mut reader, mut head) = (source.open()?, Vec::new());
    fill(&mut reader, &mut head, 16)?;
    let utf16 = Utf16::detect(&head);
    let whole = Cursor::new(head).chain(reader);
    Ok(match utf16 {
        Some(utf16) => Box::new(
            DecodeReaderBytesBuilder::new()
                .encoding(Some(utf16.encoding()))
                .build(whole),
        ),
        None => Box::new(whole),
    })
}

/// Appends up to `more` bytes to `buffer`, and says whether the input has ended.
fn fill(reader: &mut dyn Read, buffer: &mut Vec<u8>, more: usize) -> io::Result<bool> {
    Ok(reader.take(more as u64).read_to_end(buffer)? < more)
}

fn scan_text(
    source: &dyn Source,
    syntax: &mut Syntax,
    start: usize,
    visit: &mut dyn FnMut(&Row) -> io::Result<bool>,
) -> Result<Oddities, Unreadable> {
    let mut reader = open_utf8(source)?;
    let mut buffer = Vec::new();
    let mut at_end = fill(&mut reader, &mut buffer, BUFFER_BYTES)?;
    let mut position = start.min(buffer.len());
    let (mut row, mut number, mut oddities) = (Row::default(), 1, Oddities::default());
    while position < buffer.len() || !at_end {
        let malformed = |cause: &str| Unreadable::Malformed(format!("row {number}: {cause}"));
        let Some(record) = syntax
            .read(&buffer[position..], at_end, &mut row)
            .map_err(|cause| malformed(&cause))?
        else {
            buffer.drain(..std::mem::take(&mut position));
            if buffer.len() >= MAX_RECORD_BYTES {
                return Err(malformed("longer than 64 MiB, or a quote is never closed"));
            }
            at_end = fill(&mut reader, &mut buffer, BUFFER_BYTES)?;
            continue;
        };
        position += record.len;
        if syntax.is_spacing(&row) {
            continue;
        }
        if record.legacy {
            oddities.legacy.get_or_insert(number);
        }
        if record.overflows {
            oddities.overflow.get_or_insert(number);
        }
        number += 1;
        if !visit(&row)? {
            break;
        }
    }
    Ok(oddities)
}
