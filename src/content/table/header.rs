//! Finds the delimiter and the header of a CSV or TSV file from its first records.
//!
//! Titles, comments and export details above the header are passed over.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use super::delimited::Dialect;
use super::row::{Row, is_number};
use crate::content::encoding::UTF8_MARK;

const SAMPLE_RECORDS: usize = 100;

pub struct Header {
    pub dialect: Dialect,
    pub columns: Vec<String>,
    /// The header record with its line end; empty if the file has none. Rows follow it.
    pub span: Range<usize>,
}

/// A record that is not blank.
struct Line {
    span: Range<usize>,
    row: Row,
    after_blank: bool,
}

impl Line {
    fn filled(&self) -> usize {
        let filled = |cell: &&[u8]| !cell.trim_ascii().is_empty();
        self.row.cells().filter(filled).count()
    }

    /// Whether this could name all the columns of a table `width` wide.
    fn is_all_names(&self, width: usize) -> bool {
        self.row.len() == width && self.filled() + 1 >= width && !self.row.cells().any(is_number)
    }
}

/// Reads the header from `head`, the start of a file whose name suggests the delimiter `usual`.
pub fn find(head: &[u8], at_end: bool, usual: u8) -> Result<Header, String> {
    let mut start = if head.starts_with(UTF8_MARK) { 3 } else { 0 };
    let mut delimiters = vec![usual];
    delimiters.extend(b",;\t|".iter().filter(|&&other| other != usual));
    if let [b's', b'e', b'p', b'=', declared, b'\r' | b'\n', ..] = head[start..]
        && (declared.is_ascii_punctuation() && declared != b'"' || declared == b'\t')
    {
        delimiters = vec![declared];
        start += 5;
    }
    let plain = |delimiter| Dialect {
        delimiter,
        padded: false,
    };
    // The delimiter that splits the most records alike wins; the usual one wins a tie.
    let mut best = (plain(delimiters[0]), (0, 1));
    for &delimiter in &delimiters {
        let lines = sample(plain(delimiter), head, start, at_end);
        if let Some((agreeing, width)) = common_width(&lines)
            && (agreeing > best.1.0
                || agreeing == best.1.0 && best.0.delimiter != usual && width > best.1.1)
        {
            best = (plain(delimiter), (agreeing, width));
        }
    }
    let (mut dialect, (_, width)) = best;
    let lines = sample(dialect, head, start, at_end);
    let Some(position) = header_position(&lines, width) else {
        if !at_end || head[start..].contains(&b'"') {
            return Err("no complete header row".into());
        }
        return Ok(Header {
            dialect,
            columns: Vec::new(),
            span: head.len()..head.len(),
        });
    };
    let first = &lines[position];
    let spaced = |span: &Range<usize>| head.get(first.span.start + span.start) == Some(&b' ');
    dialect.padded = width > 1 && first.row.len() > 1 && first.row.spans[1..].iter().all(spaced);
    let lines = sample(dialect, head, first.span.start, at_end);
    let first = lines.first().ok_or("no complete header row")?;
    let (names, span) = if first.row.cells().all(is_number) {
        (&Row::default(), first.span.start..first.span.start)
    } else {
        (&first.row, first.span.clone())
    };
    let mut width = width.max(first.row.len());
    let unused = |column| lines.iter().all(|line| line.row.cell(column).is_empty());
    while width > 1 && unused(width - 1) {
        width -= 1;
    }
    Ok(Header {
        dialect,
        columns: distinct_names(names, width),
        span,
    })
}

fn sample(dialect: Dialect, head: &[u8], mut start: usize, at_end: bool) -> Vec<Line> {
    let mut lines = Vec::new();
    let mut after_blank = false;
    while start < head.len() && lines.len() < SAMPLE_RECORDS {
        let mut row = Row::default();
        let Ok(Some(record)) = dialect.read(&head[start..], at_end, usize::MAX, &mut row) else {
            break;
        };
        let span = start..start + record.len;
        start = span.end;
        if row.is_blank() {
            after_blank = true;
        } else {
            lines.push(Line {
                span,
                row,
                after_blank: std::mem::take(&mut after_blank),
            });
        }
    }
    lines
}

/// How many records share the commonest width above one, and that width. `None` if the delimiter
/// only turns up here and there, as it may in the text of a single column.
fn common_width(lines: &[Line]) -> Option<(usize, usize)> {
    let is_split = |line: &&Line| line.row.len() > 1;
    let mut counts = BTreeMap::<usize, usize>::new();
    for line in lines.iter().filter(is_split) {
        *counts.entry(line.row.len()).or_default() += 1;
    }
    let first = lines.iter().position(|line| is_split(&line))?;
    let first_width = lines[first].row.len();
    let (&width, &agreeing) = counts
        .iter()
        .max_by_key(|&(&width, &count)| (count, width == first_width))?;
    let split = lines.iter().filter(is_split).count();
    let regular = split * 2 > lines.len() - first && (split > 1 || lines[first].after_blank);
    (first == 0 || regular).then_some((agreeing, width))
}

fn header_position(lines: &[Line], width: usize) -> Option<usize> {
    let is_title = |position: usize| {
        let line = &lines[position];
        let mut later = lines[position + 1..].iter();
        let next_full = later.find(|next| next.row.len() == width);
        let names_follow = next_full.is_some_and(|next| next.is_all_names(width));
        let set_apart = next_full.is_some_and(|next| next.after_blank);
        let (filled, misfit) = (line.filled(), line.row.len() < width);
        let first_cell = line.row.cell(0);
        filled == 1 && !first_cell.is_empty()
            || filled * 2 < width
            || misfit && (names_follow || first_cell.starts_with(b"#"))
            || names_follow && set_apart && (line.row.len() != width || !line.is_all_names(width))
    };
    // A sparse header looks like a title too, so what replaces it must look like a header.
    let found = (0..lines.len()).find(|&position| width == 1 || !is_title(position));
    let credible =
        |&position: &usize| lines[0].row.len() != width || !is_number(lines[position].row.cell(0));
    found.filter(credible).or((!lines.is_empty()).then_some(0))
}

/// The names in `header`, with nameless columns numbered and repeats told apart.
fn distinct_names(header: &Row, width: usize) -> Vec<String> {
    let mut taken = HashSet::new();
    let mut repeats = BTreeMap::<String, usize>::new();
    (0..width)
        .map(|column| {
            let written = match header.text(column).trim() {
                "" => format!("column {}", column + 1),
                name => name.to_owned(),
            };
            let mut name = written.clone();
            while !taken.insert(name.clone()) {
                let repeat = repeats.entry(written.clone()).or_insert(1);
                *repeat += 1;
                name = format!("{written} ({repeat})");
            }
            name
        })
        .collect()
}
