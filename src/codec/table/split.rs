//! Finds the separator of delimited text, and cuts the text into cells and odd lines.
//!
//! Cells keep their quotes and carriage returns, so joining them gives back the text. A record is
//! accepted only if it has the usual number of cells. Otherwise its first line is odd and parsing
//! starts afresh on the next, which recovers from a stray quote or a start inside quotes.

use super::{MAX_COLUMNS, MIN_ROWS};
use crate::codec::varint;

/// Offsets are kept in 32 bits.
pub(super) const MAX_LEN: usize = 1 << 28;
const SEPARATORS: [u8; 5] = [b',', b'\t', b';', b'|', b' '];
const SAMPLE_LINES: usize = 48;
const MAX_RECORD: usize = 256 << 10;

pub(super) struct Grid<'a> {
    text: &'a [u8],
    pub separator: u8,
    /// A byte that no cell has.
    pub end_mark: u8,
    pub columns: usize,
    /// For each row, where each cell starts and where the next line does.
    starts: Vec<u32>,
    /// Each stretch of odd lines, after the number of rows that come before it.
    pub odd: Vec<(usize, &'a [u8])>,
}

impl<'a> Grid<'a> {
    /// The grid of `text`, if most of it is a table.
    pub fn parse(text: &'a [u8]) -> Option<Self> {
        if text.len() > MAX_LEN {
            return None;
        }
        let (separator, columns) = dialect(text)?;
        // Binary data, like the recipe after a container's contents, has every byte. It goes in odd lines.
        let end_mark = (0..8)
            .find(|&byte| memchr::memchr(byte, text).is_none())
            .unwrap_or(0);
        let mut marks = memchr::memchr_iter(end_mark, text).peekable();
        let mut grid = Self {
            text,
            end_mark,
            separator,
            columns,
            starts: Vec::with_capacity(text.len() / 6),
            odd: Vec::new(),
        };
        let (mut at, mut odd_start, mut wasted) = (0, 0, 0);
        while at < text.len() {
            let before = grid.starts.len();
            let end = record(text, at, separator, columns, &mut grid.starts);
            while marks.next_if(|&mark| mark < at).is_some() {}
            let has_mark = marks.peek().is_some_and(|&mark| mark < end);
            if grid.starts.len() == before + columns + 1 && text[end - 1] == b'\n' && !has_mark {
                if odd_start < at {
                    grid.odd
                        .push((before / (columns + 1), &text[odd_start..at]));
                }
                (at, odd_start) = (end, end);
                continue;
            }
            grid.starts.truncate(before);
            wasted += end - at;
            if wasted > text.len() {
                return None;
            }
            at = next_line(text, at);
        }
        if odd_start < text.len() {
            grid.odd.push((grid.rows(), &text[odd_start..]));
        }
        let odd_len: usize = grid.odd.iter().map(|(_, lines)| lines.len()).sum();
        (grid.rows() >= MIN_ROWS && odd_len < text.len() / 2).then_some(grid)
    }

    pub fn rows(&self) -> usize {
        self.starts.len() / (self.columns + 1)
    }

    /// The cells of one column, without the byte that ends each.
    pub fn cells(&self, column: usize) -> impl ExactSizeIterator<Item = &'a [u8]> + Clone {
        let rows = self.starts.chunks_exact(self.columns + 1);
        rows.map(move |starts| &self.text[starts[column] as usize..starts[column + 1] as usize - 1])
    }
}

fn next_line(text: &[u8], at: usize) -> usize {
    memchr::memchr(b'\n', &text[at..]).map_or(text.len(), |len| at + len + 1)
}

/// Pushes `start` and the offset after each cell of the record there, and returns where it
/// stopped: after a line break, after `limit` cells, or at the end of what a record may span.
fn record(text: &[u8], start: usize, separator: u8, limit: usize, starts: &mut Vec<u32>) -> usize {
    let text = &text[..text.len().min(start + MAX_RECORD)];
    let full = starts.len() + limit + 1;
    starts.push(start as u32);
    let mut quoted = false;
    for at in (start..text.len()).step_by(8) {
        let word = varint::word_at(text, at);
        let mut marks = marks_of(word, separator) | marks_of(word, b'\n') | marks_of(word, b'"');
        while marks != 0 {
            let shift = marks.trailing_zeros() & !7;
            let (byte, after) = ((word >> shift) as u8, at + shift as usize / 8 + 1);
            marks &= marks - 1;
            if byte == b'"' {
                quoted = !quoted;
            } else if !quoted {
                starts.push(after as u32);
                if byte == b'\n' || starts.len() == full {
                    return after;
                }
            }
        }
    }
    text.len()
}

/// The top bit of each byte of `word` that equals `byte`.
#[inline]
fn marks_of(word: u64, byte: u8) -> u64 {
    const LOW_BITS: u64 = u64::from_le_bytes([0x7f; 8]);
    let difference = word ^ u64::from_le_bytes([byte; 8]);
    !(((difference & LOW_BITS) + LOW_BITS) | difference | LOW_BITS)
}

/// The separator and the number of columns that most of a spread of lines agree on.
fn dialect(text: &[u8]) -> Option<(u8, usize)> {
    let mut lines: Vec<usize> = (0..SAMPLE_LINES)
        .filter_map(|index| {
            let at = text.len() / SAMPLE_LINES * index;
            Some(at + 1 + memchr::memchr(b'\n', &text[at..text.len().min(at + MAX_RECORD / 4)])?)
        })
        .collect();
    lines.dedup();
    if lines.len() < MIN_ROWS / 2 {
        return None;
    }
    let mut starts = Vec::new();
    let vote = |separator: u8| {
        let mut counts = Vec::new();
        for &line in &lines {
            // Text in which quotes do not pair up may take a few lines to yield a record.
            starts.clear();
            let window = &text[..text.len().min(line + MAX_RECORD / 4)];
            let end = record(window, line, separator, MAX_COLUMNS, &mut starts);
            let is_indented = text
                .get(line)
                .is_some_and(|&byte| byte == b' ' || byte == b'\t');
            if end > line && text[end - 1] == b'\n' && !(is_indented && starts.len() <= 3) {
                counts.push(starts.len() - 1);
            }
        }
        counts.sort_unstable();
        let agreed = counts
            .chunk_by(|a, b| a == b)
            .max_by_key(|same| same.len())?;
        (agreed.len() * 5 >= lines.len() * 2).then(|| (separator, agreed[0], agreed.len()))
    };
    // A separator that occurs beats one that does not. Otherwise the earlier one wins a tie.
    let votes: Vec<_> = SEPARATORS.into_iter().filter_map(vote).collect();
    let best = votes
        .into_iter()
        .rev()
        .max_by_key(|&(_, columns, agreed)| (columns > 1, agreed))?;
    Some((best.0, best.1))
}
