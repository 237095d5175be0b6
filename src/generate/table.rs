//! The table, and the paper's six edit commands.
//!
//! Rows and columns live in numbered slots, each occupied or empty, and a cell is a hash of when
//! its row and its column were last written. So a version takes a few hundred bytes at any table
//! size, and two versions share exactly the cells whose slots no edit between them touched.

use std::io::Write;
use std::ops::Range;

use fastrand::Rng;

const ROW_WORDS: usize = 16;
const COLUMN_SLOTS: usize = 24;
/// The mean width of a cell with its comma.
const CELL_BYTES: u64 = 8;
const WORDS: [&str; 8] = [
    "north", "south", "eastern", "western", "coastal", "inland", "highland", "offshore",
];

/// A set of row slots and a set of column slots.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Occupied {
    rows: [u64; ROW_WORDS],
    columns: u32,
}

impl Occupied {
    fn has_row(&self, slot: usize) -> bool {
        self.rows[slot / 64] >> (slot % 64) & 1 == 1
    }

    fn has_column(&self, slot: usize) -> bool {
        self.columns >> slot & 1 == 1
    }

    fn row_count(&self) -> u32 {
        self.rows.iter().map(|word| word.count_ones()).sum()
    }

    /// Adds or removes the slots that `edit` touches.
    pub fn set(&mut self, edit: &Edit, present: bool) {
        for slot in edit.slots.clone() {
            match edit.axis {
                Axis::Rows if present => self.rows[slot / 64] |= 1 << (slot % 64),
                Axis::Rows => self.rows[slot / 64] &= !(1 << (slot % 64)),
                Axis::Column if present => self.columns |= 1 << slot,
                Axis::Column => self.columns &= !(1 << slot),
            }
        }
    }

    pub fn union(&self, other: &Self) -> Self {
        let rows = std::array::from_fn(|word| self.rows[word] | other.rows[word]);
        Self {
            rows,
            columns: self.columns | other.columns,
        }
    }

    pub fn without(&self, other: &Self) -> Self {
        let rows = std::array::from_fn(|word| self.rows[word] & !other.rows[word]);
        Self {
            rows,
            columns: self.columns & !other.columns,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Axis {
    Rows,
    Column,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Action {
    Add,
    Delete,
    Modify,
}

/// Adds, deletes or modifies consecutive rows or one column.
#[derive(Debug, Clone)]
pub(super) struct Edit {
    action: Action,
    axis: Axis,
    slots: Range<usize>,
}

/// What all versions of a history share.
#[derive(Debug)]
pub(super) struct Layout {
    row_slots: usize,
    rows_per_slot: usize,
    seed: u64,
}

impl Layout {
    pub fn new(rows: u32, seed: u64) -> Self {
        // A quarter of the slots are empty, to leave room for added rows.
        let capacity = (rows as usize * 4 / 3).max(4);
        let rows_per_slot = capacity.div_ceil(ROW_WORDS * 64);
        Self {
            row_slots: capacity / rows_per_slot,
            rows_per_slot,
            seed,
        }
    }

    fn longest_edit(&self) -> usize {
        (self.row_slots / 16).max(1)
    }

    pub fn first(&self, rng: &mut Rng) -> Occupied {
        let mut occupied = Occupied {
            columns: rng.u32(..1 << COLUMN_SLOTS) | 0x55_5555,
            ..Occupied::default()
        };
        for slot in (0..self.row_slots).filter(|slot| slot / self.longest_edit() % 4 != 3) {
            occupied.rows[slot / 64] |= 1 << (slot % 64);
        }
        occupied
    }

    /// Draws an edit that fits the table, and applies it to `occupied`.
    pub fn edit(&self, rng: &mut Rng, occupied: &mut Occupied) -> Edit {
        let (axis, slots, filled) = match rng.u8(..8) {
            0 => (Axis::Column, COLUMN_SLOTS, occupied.columns.count_ones()),
            _ => (Axis::Rows, self.row_slots, occupied.row_count()),
        };
        // The fuller the table, the likelier a deletion: it stays between half full and full.
        let action = match rng.u8(..3) {
            0 => Action::Modify,
            _ if filled as usize > rng.usize(slots / 2..slots) => Action::Delete,
            _ => Action::Add,
        };
        let fits = |slot: &usize| {
            let present = if axis == Axis::Rows {
                occupied.has_row(*slot)
            } else {
                occupied.has_column(*slot)
            };
            present != (action == Action::Add)
        };
        let from = rng.usize(..slots);
        let start = (from..slots).chain(0..from).find(fits).unwrap_or(from);
        let longest = if axis == Axis::Rows {
            rng.usize(1..=self.longest_edit())
        } else {
            1
        };
        let length = (start..slots).take(longest).take_while(fits).count();
        let edit = Edit {
            action,
            axis,
            slots: start..start + length,
        };
        occupied.set(&edit, action != Action::Delete);
        edit
    }

    pub fn describe(&self, edit: &Edit) -> String {
        let verb = match edit.action {
            Action::Add => "add",
            Action::Delete => "delete",
            Action::Modify => "modify",
        };
        match (edit.axis, edit.slots.len() * self.rows_per_slot) {
            (Axis::Column, _) => format!("{verb} column c{}", edit.slots.start),
            (Axis::Rows, 1) => format!("{verb} 1 row"),
            (Axis::Rows, rows) => format!("{verb} {rows} rows"),
        }
    }

    /// About how many bytes the cells in these slots take, with their rows' keys.
    pub fn bytes(&self, slots: &Occupied) -> u64 {
        let rows = u64::from(slots.row_count()) * self.rows_per_slot as u64;
        rows * u64::from(slots.columns.count_ones() + 1) * CELL_BYTES
    }
}

/// For each slot, the version that last wrote it.
#[derive(Debug, Clone)]
pub(super) struct Table {
    rows: Vec<u32>,
    columns: [u32; COLUMN_SLOTS],
}

impl Table {
    pub fn new(layout: &Layout) -> Self {
        Self {
            rows: vec![0; layout.row_slots],
            columns: [0; COLUMN_SLOTS],
        }
    }

    pub fn apply(&mut self, edit: &Edit, version: u32) {
        match edit.axis {
            Axis::Rows => self.rows[edit.slots.clone()].fill(version),
            Axis::Column => self.columns[edit.slots.clone()].fill(version),
        }
    }

    pub fn to_csv(&self, layout: &Layout, occupied: &Occupied) -> Vec<u8> {
        let columns: Vec<usize> = (0..COLUMN_SLOTS)
            .filter(|&slot| occupied.has_column(slot))
            .collect();
        let mut csv = b"id".to_vec();
        for column in &columns {
            let _ = write!(csv, ",c{column}");
        }
        csv.push(b'\n');
        for slot in (0..layout.row_slots).filter(|&slot| occupied.has_row(slot)) {
            for row in slot * layout.rows_per_slot..(slot + 1) * layout.rows_per_slot {
                let _ = write!(csv, "{}", 1_000_000 + row);
                let row = mix(mix(layout.seed) ^ ((row as u64) << 32 | u64::from(self.rows[slot])));
                for &column in &columns {
                    csv.push(b',');
                    let hash = mix(row ^ ((column as u64) << 32 | u64::from(self.columns[column])));
                    match column % 3 {
                        0 => push_digits(&mut csv, hash, b"dddd.dd"),
                        1 => csv.extend(WORDS[hash as usize % WORDS.len()].as_bytes()),
                        _ => push_digits(&mut csv, hash, b"K-ddddd"),
                    }
                }
                csv.push(b'\n');
            }
        }
        csv
    }
}

/// Appends `pattern` with a digit of `hash` for each `d`.
fn push_digits(csv: &mut Vec<u8>, mut hash: u64, pattern: &[u8]) {
    csv.extend(pattern.iter().map(|&byte| {
        hash /= 10;
        if byte == b'd' {
            b'0' + (hash % 10) as u8
        } else {
            byte
        }
    }));
}

fn mix(value: u64) -> u64 {
    Rng::with_seed(value).u64(..)
}
