//! Three-way merge of a keyed table by row and cell.
//!
//! One side, the *frame*, gives the result its row order, blank lines and layout; the other side's
//! changes are set into it. A row that needs no new cell is copied byte for byte.

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::keyed::{self, Keyed};
use super::sheet::Sheet;
use super::{BASE, Merged, OURS, THEIRS, lines};
use crate::content::table::key;
use crate::content::table::row::{Fingerprint, Row};
use crate::content::table::syntax::Format;

const SIDE_NAMES: [&str; 3] = ["base", "ours", "theirs"];

/// Merges `versions` as tables, or returns `None` if they are not tables with a key.
pub fn merge(format: Format, versions: [&[u8]; 3], keys: &[String]) -> Option<Merged> {
    let sheets = Sheet::read_all(format, versions)?;
    let has_header = |sheet: &Sheet| !sheet.header.is_empty();
    if sheets[OURS].columns.is_empty()
        || sheets[THEIRS].columns.is_empty()
        || has_header(&sheets[OURS]) != has_header(&sheets[THEIRS])
    {
        return None;
    }
    let keyed = match keys {
        [] => keyed::by_guess(&sheets)?,
        _ => match keyed::by_names(&sheets, keys) {
            Ok(keyed) => keyed,
            Err(problem) => return Some(Merged::Collisions(vec![problem])),
        },
    };
    let mut merger = Merger::new(&sheets, &keyed);
    merger.write_table();
    if keys.is_empty() {
        merger.check_changed_keys();
    }
    Some(match merger.collisions.is_empty() {
        true => Merged::Clean(merger.out),
        false => Merged::Collisions(merger.collisions),
    })
}

/// A column of any version, with its position in each.
struct Column<'a> {
    name: &'a str,
    at: [Option<usize>; 3],
}

impl Column<'_> {
    fn removed_by(&self) -> Option<usize> {
        self.at[BASE].and(
            [OURS, THEIRS]
                .into_iter()
                .find(|&side| self.at[side].is_none()),
        )
    }
}

type Parser<'a> = Box<dyn FnMut(&Range<usize>, &mut Row) + 'a>;

struct Merger<'a> {
    sheets: &'a [Sheet<'a>; 3],
    keyed: &'a [Keyed; 3],
    frame: usize,
    other: usize,
    kept: Vec<Column<'a>>,
    removed: Vec<Column<'a>>,
    /// Whether a version's records have the columns and the syntax of the result.
    fits: [bool; 3],
    parsers: [Parser<'a>; 3],
    /// The record being merged, where a version has it, and its cells.
    records: [Option<&'a [u8]>; 3],
    rows: [Row; 3],
    out: Vec<u8>,
    /// The last record written has no line end.
    open_line: bool,
    collisions: Vec<String>,
}

impl<'a> Merger<'a> {
    fn new(sheets: &'a [Sheet<'a>; 3], keyed: &'a [Keyed; 3]) -> Self {
        let layout = |side: usize| (sheets[side].dialect(), sheets[side].line_end());
        let restyles = |side: usize| {
            let relaid = !sheets[BASE].columns.is_empty() && layout(side) != layout(BASE);
            (keyed[side].reorders(&keyed[BASE]), relaid)
        };
        let (frame, other) = match restyles(THEIRS) > restyles(OURS) {
            true => (THEIRS, OURS),
            false => (OURS, THEIRS),
        };
        let (kept, removed): (Vec<_>, Vec<_>) = all_columns(sheets)
            .into_iter()
            .partition(|column| column.removed_by().is_none());
        let fits = [BASE, OURS, THEIRS].map(|side| {
            let positions = kept.iter().map(|column| column.at[side]);
            positions.eq((0..sheets[side].columns.len()).map(Some))
                && sheets[frame].accepts_cells_of(&sheets[side])
        });
        Self {
            sheets,
            keyed,
            frame,
            other,
            kept,
            removed,
            fits,
            parsers: sheets
                .each_ref()
                .map(|sheet| Box::new(sheet.parser()) as Parser),
            records: [None; 3],
            rows: Default::default(),
            out: Vec::with_capacity(sheets[frame].bytes.len()),
            open_line: false,
            collisions: Vec::new(),
        }
    }

    fn write_table(&mut self) {
        let (sheets, keyed) = (self.sheets, self.keyed);
        let frame = &sheets[self.frame];
        match lines::merge(sheets.each_ref().map(Sheet::preamble)) {
            Merged::Clean(preamble) => self.out.extend(preamble),
            Merged::Collisions(found) => self.collisions.extend(found),
        }
        if !frame.header.is_empty() {
            self.write_header();
        }
        // Rows that only the other side has wait behind the row they follow there, and come out
        // before the frame's next shared row: after any that the frame added at the same place.
        let mut followers = FxHashMap::<Option<u128>, Vec<u128>>::default();
        let mut anchor = None;
        for &key in &keyed[self.other].keys {
            match keyed[self.frame].row(key) {
                Some(_) => anchor = Some(key),
                None => followers.entry(anchor).or_default().push(key),
            }
        }
        let mut waiting = followers.remove(&None).unwrap_or_default();
        let mut copied = frame.header.end;
        for (span, &key) in frame.rows.iter().zip(&keyed[self.frame].keys) {
            if keyed[self.other].row(key).is_some() {
                for key in waiting {
                    self.write_row(key);
                }
                waiting = followers.remove(&Some(key)).unwrap_or_default();
            }
            self.out.extend_from_slice(&frame.bytes[copied..span.start]);
            copied = span.end;
            self.write_row(key);
        }
        for key in waiting {
            self.write_row(key);
        }
        self.out.extend_from_slice(&frame.bytes[copied..]);
    }

    fn write_header(&mut self) {
        let spans = self
            .sheets
            .each_ref()
            .map(|sheet| Some(&sheet.header).filter(|span| !span.is_empty()));
        self.locate(spans);
        self.parse(spans);
        let named_in = |column: &Column| {
            if column.at[self.frame].is_some() {
                self.frame
            } else {
                self.other
            }
        };
        let sources: Vec<usize> = self.kept.iter().map(named_in).collect();
        self.write_cells(&sources, spans);
    }

    fn write_row(&mut self, key: u128) {
        let (sheets, keyed) = (self.sheets, self.keyed);
        let spans =
            [BASE, OURS, THEIRS].map(|side| Some(&sheets[side].rows[keyed[side].row(key)?]));
        self.locate(spans);
        let [base, ours, theirs] = self.records;
        if self.fits == [true; 3] && base == ours && base == theirs {
            return self.write_record(base.unwrap_or_default(), spans);
        }
        self.parse(spans);
        if base.is_some() && (ours.is_none() || theirs.is_none()) {
            return self.check_removed_row(if ours.is_some() { OURS } else { THEIRS });
        }
        self.check_removed_columns();
        let mut sources = Vec::with_capacity(self.kept.len());
        for position in 0..self.kept.len() {
            let column = &self.kept[position];
            let [was, framed, other] =
                [BASE, self.frame, self.other].map(|side| self.cell(side, column));
            let source = match (framed, other) {
                (None, _) => self.other,
                (_, None) => self.frame,
                _ if framed == other || other == was => self.frame,
                _ if framed == was => self.other,
                _ => {
                    let [ours, theirs] = [OURS, THEIRS].map(|side| show(self.cell(side, column)));
                    let was = was.map_or("added on both sides".into(), |_| {
                        format!("was {}", show(was))
                    });
                    let name = column.name;
                    self.collide(format!(
                        ", column {name}: ours {ours}, theirs {theirs} ({was})"
                    ));
                    self.frame
                }
            };
            sources.push(source);
        }
        self.write_cells(&sources, spans);
    }

    fn locate(&mut self, spans: [Option<&Range<usize>>; 3]) {
        self.records =
            [BASE, OURS, THEIRS].map(|side| Some(self.sheets[side].record(spans[side]?).0));
    }

    fn parse(&mut self, spans: [Option<&Range<usize>>; 3]) {
        for (side, span) in spans.into_iter().enumerate() {
            if let Some(span) = span {
                self.parsers[side](span, &mut self.rows[side]);
            }
        }
    }

    /// The cell of the current record, if `side` has both the record and the column.
    fn cell(&self, side: usize, column: &Column) -> Option<&[u8]> {
        self.records[side]
            .and(column.at[side])
            .map(|position| self.rows[side].cell(position))
    }

    /// Writes the current record, with each column's cell from the side that `sources` names.
    fn write_cells(&mut self, sources: &[usize], spans: [Option<&Range<usize>>; 3]) {
        let merged = || self.kept.iter().zip(sources);
        // If only the other side rewrote the record, its spelling is the newer one.
        let order = match self.records[self.frame] == self.records[BASE] {
            true => [self.other, self.frame],
            false => [self.frame, self.other],
        };
        for side in order {
            if let Some(record) = self.records[side]
                && self.fits[side]
                && merged()
                    .all(|(column, &from)| self.cell(from, column) == self.cell(side, column))
            {
                return self.write_record(record, spans);
            }
        }
        let frame = &self.sheets[self.frame];
        let cells: Option<Vec<_>> = merged()
            .map(|(column, &from)| {
                let span = column.at[from].and_then(|position| self.rows[from].spans.get(position));
                let written = self.records[from]
                    .zip(span)
                    .and_then(|(record, span)| record.get(span.clone()));
                let cell = self.cell(from, column).unwrap_or_default();
                Some((
                    column.name,
                    frame.adopt(&self.sheets[from], written.unwrap_or_default(), cell)?,
                ))
            })
            .collect();
        let Some(cells) = cells else {
            return self.collide(": has characters that this Windows-1252 file cannot hold".into());
        };
        let model = if self.records[self.frame].is_some() {
            self.frame
        } else {
            self.other
        };
        let mut record = Vec::new();
        frame.compose(
            &cells,
            (self.records[model].unwrap_or_default(), &self.rows[model]),
            &mut record,
        );
        self.write_record(&record, spans);
    }

    fn write_record(&mut self, record: &[u8], spans: [Option<&Range<usize>>; 3]) {
        let frame = &self.sheets[self.frame];
        if self.open_line {
            self.out.extend_from_slice(frame.line_end());
        }
        let line_end = match spans[self.frame] {
            Some(span) => frame.record(span).1,
            None if self.open_line => b"",
            None => frame.line_end(),
        };
        self.open_line = line_end.is_empty();
        self.out.extend_from_slice(record);
        self.out.extend_from_slice(line_end);
    }

    /// A removed row collides with an edit by `keeper`. Filling a new column is no edit.
    fn check_removed_row(&mut self, keeper: usize) {
        let edited = self.kept.iter().chain(&self.removed).find(|column| {
            let (was, now) = (self.cell(BASE, column), self.cell(keeper, column));
            was.is_some() && now.is_some() && was != now
        });
        if let Some(Column { name, .. }) = edited {
            let (keeper, remover) = (SIDE_NAMES[keeper], SIDE_NAMES[OURS + THEIRS - keeper]);
            self.collide(format!(
                ": {remover} removed the row, {keeper} changed column {name}"
            ));
        }
    }

    /// A removed column collides with an edit in it. So it does with a new row's value, if the
    /// column may only have been renamed.
    fn check_removed_columns(&mut self) {
        for position in 0..self.removed.len() {
            let column = &self.removed[position];
            let remover = if column.at[OURS].is_none() {
                OURS
            } else {
                THEIRS
            };
            let keeper = OURS + THEIRS - remover;
            let is_new = |kept: &Column| kept.at[remover].is_some() && kept.at[BASE].is_none();
            let lost = match (self.cell(BASE, column), self.cell(keeper, column)) {
                (Some(was), Some(now)) => was != now,
                (None, Some(now)) => !now.is_empty() && self.kept.iter().any(is_new),
                (_, None) => false,
            };
            if lost {
                let (name, value) = (column.name, show(self.cell(keeper, column)));
                let (keeper, remover) = (SIDE_NAMES[keeper], SIDE_NAMES[remover]);
                self.collide(format!(
                    ", column {name}: {remover} removed the column, {keeper} set {value}"
                ));
            }
        }
    }

    /// A guessed key may be a column that people edit. If both sides changed it in one row, the
    /// row would come out twice; that shows as a lost row whose other cells both sides added anew.
    fn check_changed_keys(&mut self) {
        let (sheets, keyed) = (self.sheets, self.keyed);
        let is_gone =
            |key: u128| keyed[OURS].row(key).is_none() && keyed[THEIRS].row(key).is_none();
        let gone: Vec<usize> = (0..sheets[BASE].rows.len())
            .filter(|&row| is_gone(keyed[BASE].keys[row]))
            .collect();
        if gone.is_empty() {
            return;
        }
        let is_value = |column: &&Column| {
            !column.at.contains(&None)
                && column.at[BASE].is_some_and(|at| !keyed[BASE].columns.contains(&at))
        };
        let mut values = [BASE, OURS, THEIRS].map(|side| {
            Fingerprint::new(
                self.kept
                    .iter()
                    .filter(is_value)
                    .filter_map(|column| column.at[side]),
            )
        });
        let added = [OURS, THEIRS].map(|side| {
            let mut added = FxHashSet::default();
            for (span, &key) in sheets[side].rows.iter().zip(&keyed[side].keys) {
                if keyed[BASE].row(key).is_none() && keyed[OURS + THEIRS - side].row(key).is_none()
                {
                    self.parsers[side](span, &mut self.rows[side]);
                    added.insert(values[side].of(&self.rows[side]));
                }
            }
            added
        });
        for row in gone {
            let spans = [Some(&sheets[BASE].rows[row]), None, None];
            self.locate(spans);
            self.parse(spans);
            let hash = values[BASE].of(&self.rows[BASE]);
            if added.iter().all(|added| added.contains(&hash)) {
                self.collide(": both sides changed its key".into());
            }
        }
    }

    /// Records a collision in the current row; `detail` follows the row's key.
    fn collide(&mut self, detail: String) {
        let side = self
            .records
            .iter()
            .position(Option::is_some)
            .unwrap_or(self.frame);
        let key = key::describe(
            &self.sheets[side].columns,
            &self.keyed[side].columns,
            &self.rows[side],
        );
        self.collisions.push(format!("row {key}{detail}"));
    }
}

/// The columns of both sides, in the order of the side that changed it, with each of the other
/// side's own columns after the column that it follows there.
fn all_columns<'a>(sheets: &'a [Sheet; 3]) -> Vec<Column<'a>> {
    let positions = sheets.each_ref().map(|sheet| {
        let numbered = sheet.columns.iter().enumerate();
        numbered
            .map(|(position, name)| (name, position))
            .collect::<FxHashMap<_, _>>()
    });
    let in_order = |side: usize| {
        sheets[side]
            .columns
            .iter()
            .filter_map(|name| positions[BASE].get(name))
            .is_sorted()
    };
    let theirs_leads = in_order(OURS) && !in_order(THEIRS);
    let (lead, second) = if theirs_leads {
        (THEIRS, OURS)
    } else {
        (OURS, THEIRS)
    };
    let mut names: Vec<&String> = sheets[lead].columns.iter().collect();
    let mut next = 0;
    for name in &sheets[second].columns {
        if positions[lead].contains_key(name) {
            if names.get(next) != Some(&name) {
                next = names
                    .iter()
                    .position(|known| *known == name)
                    .unwrap_or(next);
            }
        } else {
            while names
                .get(next)
                .is_some_and(|known| !positions[second].contains_key(known))
            {
                next += 1;
            }
            names.insert(next, name);
        }
        next += 1;
    }
    let column = |name: &'a String| Column {
        name,
        at: positions.each_ref().map(|own| own.get(name).copied()),
    };
    names.into_iter().map(column).collect()
}

fn show(cell: Option<&[u8]>) -> String {
    let text = String::from_utf8_lossy(cell.unwrap_or_default());
    match text.char_indices().nth(60) {
        Some((cut, _)) => format!("'{}...'", &text[..cut]),
        None => format!("'{text}'"),
    }
}
