//! Prints the numbers of a table, which is most of the work of reading one.
//!
//! Each number gets a slot of the arena, in which its digits end at a fixed place. They are written
//! in whole words, so nothing branches on their count, and no store has to wait for it to learn its
//! address. Signs and prefixes follow in a second pass. Any value prints something.

use super::Span;
use super::number::{
    DAYS_A_YEAR, Format, Kind, MAX_PREFIX, POWERS, SECONDS_A_DAY, Unit, single_digits,
};
use std::cmp::Ordering;

const GROUP: u64 = 100_000_000;
const ZEROS: u64 = u64::from_le_bytes([b'0'; 8]);

/// How a point changes one word of digits: those before it move up by a byte.
#[derive(Clone, Copy)]
struct PointMasks {
    whole: u64,
    point: u64,
    fraction: u64,
}

/// A format, ready to print.
pub(super) struct Printer {
    pub unit: Unit,
    kind: Kind,
    places: u8,
    width: u8,
    prefix_len: u8,
    suffix_len: u8,
    /// Aligned to its end.
    prefix: [u8; MAX_PREFIX],
    /// With the byte that ends the cell.
    suffix: [u8; 8],
    /// For the last eight digits, the eight before them, and so on.
    masks: [PointMasks; 3],
}

/// What the formats of a column need, so that a simple column gets a simple loop.
#[derive(Clone, Copy)]
pub(super) struct Traits {
    width: u8,
    has_singles: bool,
    has_dates: bool,
    has_points: bool,
    has_prefixes: bool,
}

impl Traits {
    pub fn of(printers: &[Printer]) -> Self {
        let any = |test: fn(&Printer) -> bool| printers.iter().any(test);
        Self {
            width: printers
                .iter()
                .map(|printer| printer.width)
                .max()
                .unwrap_or(0),
            has_singles: any(|printer| printer.kind == Kind::Single),
            has_dates: any(|printer| matches!(printer.kind, Kind::Date | Kind::Time)),
            has_points: any(|printer| printer.places > 0),
            has_prefixes: any(|printer| printer.prefix_len > 0),
        }
    }
}

/// Where a batch of numbers goes.
pub(super) struct Target<'a> {
    pub arena: &'a mut Vec<u8>,
    /// The end of the slots in use.
    pub used: &'a mut usize,
    /// Receives the span of each number, by row.
    pub cells: &'a mut [Span; 256],
}

/// Prints `values`, which belong to `rows`.
#[inline(always)]
pub(super) fn all<'p>(
    traits: Traits,
    rows: &[u8],
    values: &mut [u64],
    printer_at: impl Fn(u8) -> &'p Printer + Copy,
    mut target: Target,
) {
    if traits.has_singles {
        for (&row, value) in rows
            .iter()
            .zip(&mut *values)
            .filter(|(row, _)| printer_at(**row).kind == Kind::Single)
        {
            let digits = single_digits((*value as i64).unsigned_abs(), printer_at(row).places);
            *value = if (*value as i64) < 0 {
                digits.wrapping_neg()
            } else {
                digits
            };
        }
    }
    let any_bits = values.iter().fold(0, |bits, &value| bits | value);
    let has_signs = (any_bits as i64) < 0;
    let largest = if has_signs {
        values
            .iter()
            .map(|&value| (value as i64).unsigned_abs())
            .max()
            .unwrap_or(0)
    } else {
        any_bits
    };
    let fits = |groups: u32| largest < GROUP.pow(groups) && u32::from(traits.width) <= 8 * groups;
    let cells = rows
        .iter()
        .zip(&*values)
        .map(move |(&row, &value)| (row, printer_at(row), value as i64));
    let front = if traits.has_prefixes { MAX_PREFIX } else { 0 };
    match () {
        () if traits.has_dates => target.fill::<44>(cells.clone(), front, |printer, value, out| {
            printer.anything(value, out)
        }),
        () if fits(1) && !traits.has_points => {
            target.fill::<18>(cells.clone(), front, |printer, value, out| {
                printer.decimal::<1, false>(value, out)
            })
        }
        () if fits(1) => target.fill::<18>(cells.clone(), front, |printer, value, out| {
            printer.decimal::<1, true>(value, out)
        }),
        () if fits(2) => target.fill::<26>(cells.clone(), front, |printer, value, out| {
            printer.decimal::<2, true>(value, out)
        }),
        () => target.fill::<34>(cells.clone(), front, |printer, value, out| {
            printer.decimal::<3, true>(value, out)
        }),
    }
    let arena = &mut target.arena[..];
    if has_signs || traits.has_prefixes {
        for (row, printer, value) in cells {
            let cell = &mut target.cells[usize::from(row)];
            arena[cell.start as usize - 1] = b'-';
            let start = cell.start as usize - usize::from(value < 0);
            if traits.has_prefixes {
                arena[start - MAX_PREFIX..start].copy_from_slice(&printer.prefix);
            }
            let added = u32::from(value < 0) + u32::from(printer.prefix_len);
            *cell = Span {
                start: cell.start - added,
                len: cell.len + added,
            };
        }
    }
}

impl Target<'_> {
    /// Gives each cell `front` bytes for a prefix, then `LEN` for a sign, a number and a suffix.
    /// `print` ends the number at the end of its slice, and returns its length.
    #[inline(never)]
    fn fill<'p, const LEN: usize>(
        &mut self,
        cells: impl ExactSizeIterator<Item = (u8, &'p Printer, i64)>,
        front: usize,
        print: impl Fn(&Printer, i64, &mut [u8]) -> usize,
    ) {
        let (mut end, stride) = (*self.used, front + LEN);
        *self.used += cells.len() * stride;
        if self.arena.len() < *self.used {
            self.arena.resize(*self.used, 0);
        }
        let (arena, spans) = (&mut self.arena[..], &mut *self.cells);
        for (row, printer, value) in cells {
            end += stride;
            let (number, suffix) = arena[end - LEN..end].split_at_mut(LEN - 8);
            let len = print(printer, value, number);
            suffix.copy_from_slice(&printer.suffix);
            spans[usize::from(row)] = Span {
                start: (end - 8 - len) as u32,
                len: len as u32 + u32::from(printer.suffix_len),
            };
        }
    }
}

impl Printer {
    /// For a column whose cells end in `terminator`.
    pub fn new(format: Format, terminator: u8) -> Self {
        let mut prefix = [0; MAX_PREFIX];
        prefix[MAX_PREFIX - format.prefix.len()..].copy_from_slice(format.prefix);
        let places = if format.places == 0 {
            usize::MAX
        } else {
            format.places.into()
        };
        let masks = std::array::from_fn(|group| {
            let word = |byte: u8, ordering| {
                u64::from_be_bytes(std::array::from_fn(|at| {
                    byte * u8::from((8 * group + at).cmp(&places) == ordering)
                }))
            };
            PointMasks {
                whole: word(0xff, Ordering::Greater),
                point: word(b'.', Ordering::Equal),
                fraction: word(0xff, Ordering::Less),
            }
        });
        Self {
            unit: format.unit(),
            kind: format.kind,
            places: format.places,
            width: format.width,
            prefix_len: format.prefix.len() as u8,
            suffix_len: format.suffix.len() as u8 + 1,
            prefix,
            suffix: std::array::from_fn(|at| format.suffix.get(at).copied().unwrap_or(terminator)),
            masks,
        }
    }

    /// Prints up to `8 * GROUPS` digits at the end of `out`, and returns their length.
    #[inline(always)]
    fn decimal<const GROUPS: usize, const POINTS: bool>(
        &self,
        value: i64,
        out: &mut [u8],
    ) -> usize {
        let (mut rest, mut digits, mut lower, end) = (value.unsigned_abs(), 0, 0, out.len());
        for (group, masks) in self.masks[..GROUPS].iter().enumerate() {
            let word = eight_digits(if group + 1 == GROUPS {
                rest
            } else {
                rest % GROUP
            });
            rest /= GROUP;
            let used = 8 * group + 8 - word.trailing_zeros() as usize / 8;
            digits = if group == 0 {
                used
            } else {
                std::hint::select_unpredictable(word == 0, digits, used)
            };
            let text = word | ZEROS;
            let pointed =
                (text >> 8 | lower << 56) & masks.whole | masks.point | text & masks.fraction;
            put_before(out, end - 8 * group, if POINTS { pointed } else { text });
            lower = text;
        }
        if POINTS {
            out[end - 8 * GROUPS - 1] = lower as u8;
        }
        digits.max(self.width.into()) + usize::from(POINTS && self.places > 0)
    }

    #[inline(always)]
    fn anything(&self, value: i64, out: &mut [u8]) -> usize {
        let end = out.len();
        match self.kind {
            Kind::Date => end - date(value as u64, out, end),
            Kind::Time => end - self.time(value as u64, out, end),
            Kind::Decimal | Kind::Single => self.stray_decimal(value, out),
        }
    }

    #[cold]
    fn stray_decimal(&self, value: i64, out: &mut [u8]) -> usize {
        self.decimal::<3, true>(value, out)
    }

    fn time(&self, mut value: u64, out: &mut [u8], mut end: usize) -> usize {
        if self.places > 0 {
            let power = POWERS[usize::from(self.places)] as u64;
            put_before(out, end, eight_digits(value % power) | ZEROS);
            (value, end) = (value / power, end - usize::from(self.places) - 1);
            out[end] = b'.';
        }
        let second = value % SECONDS_A_DAY;
        let clock = eight_digits(second / 3600 * 1_000_000 + second / 60 % 60 * 1000 + second % 60);
        put_before(out, end, clock | u64::from_le_bytes(*b"00:00:00"));
        out[end - 9] = self.width;
        date(value / SECONDS_A_DAY, out, end - 9)
    }
}

#[inline(always)]
fn date(day: u64, out: &mut [u8], end: usize) -> usize {
    /// `-MM-DD` at the end of a word, for each day of the year.
    static DAYS: [u64; DAYS_A_YEAR as usize] = {
        let mut days = [0; DAYS_A_YEAR as usize];
        let mut index = 0;
        while index < days.len() {
            let (month, day) = (index as u64 / 31 + 1, index as u64 % 31 + 1);
            days[index] = eight_digits(month * 1000 + day) | u64::from_le_bytes(*b"00-00-00");
            index += 1;
        }
        days
    };
    let day = day.min(10_000 * DAYS_A_YEAR - 1);
    put_before(out, end, DAYS[(day % DAYS_A_YEAR) as usize]);
    put_before(out, end - 6, four_digits(day / DAYS_A_YEAR) << 32 | ZEROS);
    end - 10
}

#[inline(always)]
fn put_before(out: &mut [u8], end: usize, word: u64) {
    out[end - 8..end].copy_from_slice(&word.to_le_bytes());
}

/// The eight digits of a value below 10^8, one to a byte, the first in the lowest.
#[inline(always)]
const fn eight_digits(value: u64) -> u64 {
    let value = value as u32;
    four_digits((value / 10_000) as u64 | ((value % 10_000) as u64) << 32)
}

/// Spreads each half of `halves`, a value below 10^4, over its four bytes. The multiplications
/// divide all lanes at once, by 100 and then by 10.
#[inline(always)]
const fn four_digits(halves: u64) -> u64 {
    let hundreds = (halves * 10_486) >> 20 & 0x7f_0000_007f;
    let pairs = hundreds | (halves - 100 * hundreds) << 16;
    let tens = (pairs * 103) >> 10 & 0x000f_000f_000f_000f;
    tens | (pairs - 10 * tens) << 8
}
