//! Numbers, dates and times in cells, parsed so that they print back as the very same text.
//!
//! A cell is a prefix, a number and a suffix. All but the number's value belongs to its
//! [`Format`], so quotes, units, leading zeros and the sign of `-0` are kept.

use crate::codec::{Malformed, varint};

pub(super) const MAX_PREFIX: usize = 24;
const MAX_SUFFIX: usize = 7;
const MAX_DIGITS: usize = 22;
const MAX_TIME_PLACES: u8 = 6;

pub(super) const DAYS_A_YEAR: u64 = 12 * 31;
pub(super) const SECONDS_A_DAY: u64 = 24 * 60 * 60;

pub(super) static POWERS: [u128; MAX_DIGITS + 1] = {
    let mut powers = [1; MAX_DIGITS + 1];
    let mut exponent = 1;
    while exponent <= MAX_DIGITS {
        powers[exponent] = powers[exponent - 1] * 10;
        exponent += 1;
    }
    powers
};

/// Powers of ten and their inverses, padded so that any five bits index them.
static SCALES: [(f64, f64); 32] = {
    let mut scales = [(1.0, 1.0); 32];
    let mut exponent = 0;
    while exponent <= MAX_DIGITS {
        scales[exponent] = (POWERS[exponent] as f64, 1.0 / POWERS[exponent] as f64);
        exponent += 1;
    }
    scales
};

/// What a value means. The numbers are stored.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    /// The digits, without the point.
    Decimal = 0,
    /// The bits of a 32-bit float that was printed with more digits than it holds.
    Single = 1,
    /// `YYYY-MM-DD`, in days of a calendar whose months all have 31.
    Date = 2,
    /// A date, one byte, and `hh:mm:ss`, in seconds.
    Time = 3,
}

/// A value together with what it counts, so that cells of different formats predict each other.
#[derive(Clone, Copy, Default)]
pub(super) struct Number {
    pub value: i64,
    pub unit: Unit,
}

/// The decimal places of a value, or [`Unit::SINGLE`].
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Unit(u8);

impl Unit {
    const SINGLE: Self = Self(32);
}

impl Number {
    /// About the same number in another unit. Only exactly rounded operations are used, so every
    /// machine gets the same answer.
    #[inline]
    pub fn in_unit(self, unit: Unit) -> i64 {
        if self.unit == unit {
            return self.value;
        }
        let real = match self.unit {
            Unit::SINGLE => f64::from(single_from(self.value)),
            Unit(places) => self.value as f64 * SCALES[usize::from(places & 31)].1,
        };
        match unit {
            Unit::SINGLE => single_value(real as f32),
            Unit(places) => {
                (real * SCALES[usize::from(places & 31)].0 + 0.5_f64.copysign(real)) as i64
            }
        }
    }
}

/// Numbers the floats in their order.
fn single_value(single: f32) -> i64 {
    let magnitude = i64::from(single.abs().to_bits());
    if single < 0.0 { -magnitude } else { magnitude }
}

fn single_from(value: i64) -> f32 {
    f32::from_bits(
        value.unsigned_abs().min(f32::MAX.to_bits().into()) as u32 | u32::from(value < 0) << 31,
    )
}

/// The digits of the float with these `bits`, rounded to `places`.
#[inline]
pub(super) fn single_digits(bits: u64, places: u8) -> u64 {
    let scaled = u128::from(bits & 0x7f_ffff | 0x80_0000) * POWERS[usize::from(places)];
    let shift = 150_u64.saturating_sub(bits >> 23).clamp(1, 127);
    // A tie goes to the even digit.
    ((scaled + (1 << (shift - 1)) - 1 + (scaled >> shift & 1)) >> shift) as u64
}

/// Everything about a cell except its value.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Format<'a> {
    pub kind: Kind,
    /// The digits after the point.
    pub places: u8,
    /// The fewest digits in all, or for a time the byte after the date.
    pub width: u8,
    pub prefix: &'a [u8],
    pub suffix: &'a [u8],
}

impl<'a> Format<'a> {
    /// Splits a cell into format and value. `padded` is the width of the last zero-padded number of
    /// the column, so that `09` and `10` share a format.
    #[inline]
    pub fn parse(cell: &'a [u8], padded: &mut u8) -> Option<(Self, i64)> {
        let (format, value) =
            Self::parse_date(cell).or_else(|| Self::parse_decimal(cell, padded))?;
        (format.prefix.len() <= MAX_PREFIX && format.suffix.len() <= MAX_SUFFIX)
            .then_some((format, value))
    }

    #[inline]
    fn parse_date(cell: &'a [u8]) -> Option<(Self, i64)> {
        if cell.len() < 10 {
            return None;
        }
        let (prefix, text) = cell.split_at(cell.iter().position(u8::is_ascii_digit)?);
        let field = |at: usize, low: u64, high: u64| {
            let &[tens, ones] = text.get(at..)?.first_chunk()?;
            let value = (tens.is_ascii_digit() && ones.is_ascii_digit())
                .then(|| u64::from((tens - b'0') * 10 + (ones - b'0')))?;
            (low..=high).contains(&value).then(|| value - low)
        };
        if text.len() < 10 || text[4] != b'-' || text[7] != b'-' {
            return None;
        }
        let day = (field(0, 0, 99)? * 100 + field(2, 0, 99)?) * DAYS_A_YEAR
            + field(5, 1, 12)? * 31
            + field(8, 1, 31)?;
        let second = || {
            (text.len() >= 19 && text[13] == b':' && text[16] == b':').then_some(())?;
            Some((field(11, 0, 23)? * 60 + field(14, 0, 59)?) * 60 + field(17, 0, 59)?)
        };
        let (kind, width, len, value) = match second() {
            Some(second) => (Kind::Time, text[10], 19, day * SECONDS_A_DAY + second),
            None => (Kind::Date, 0, 10, day),
        };
        let Some(fraction) = text[len..]
            .strip_prefix(b".")
            .filter(|_| kind == Kind::Time)
        else {
            return Some((
                Self {
                    kind,
                    places: 0,
                    width,
                    prefix,
                    suffix: &text[len..],
                },
                value as i64,
            ));
        };
        let places = fraction
            .iter()
            .take(MAX_TIME_PLACES.into())
            .take_while(|byte| byte.is_ascii_digit())
            .count();
        let value = fraction[..places]
            .iter()
            .fold(value, |value, digit| value * 10 + u64::from(digit - b'0'));
        let suffix = if places == 0 {
            &text[len..]
        } else {
            &fraction[places..]
        };
        Some((
            Self {
                kind,
                places: places as u8,
                width,
                prefix,
                suffix,
            },
            value as i64,
        ))
    }

    /// Takes the last number of the cell, since keys and codes put theirs after a fixed text.
    #[inline]
    fn parse_decimal(cell: &'a [u8], padded: &mut u8) -> Option<(Self, i64)> {
        let end = cell.iter().rposition(u8::is_ascii_digit)? + 1;
        let (mut start, mut count, mut places, mut digits, mut power) = (end, 0, 0, 0_u64, 1_u64);
        while start > 0 && count < MAX_DIGITS as u8 {
            match cell[start - 1] {
                digit @ b'0'..=b'9' if count < 18 => {
                    digits += u64::from(digit - b'0') * power;
                    power *= 10;
                    count += 1;
                }
                b'0' => count += 1,
                b'.' if places == 0
                    && start > 1
                    && (cell[start - 2] == b'0'
                        || count < 18 && cell[start - 2].is_ascii_digit()) =>
                {
                    places = count
                }
                _ => break,
            }
            start -= 1;
        }
        if cell[start] == b'0' && count > places + 1 {
            *padded = count;
        }
        let width = if count == *padded { count } else { places + 1 };
        let is_negative =
            digits > 0 && matches!(cell[..start], [b'-'] | [.., ..b'0' | b':'..b'A' | b'[', b'-']);
        let (mut kind, mut magnitude) = (Kind::Decimal, digits as i64);
        if places > 0 && digits >= 10_000_000_000 {
            let bits = ((digits as f64 * SCALES[usize::from(places)].1) as f32).to_bits();
            if single_digits(bits.into(), places) == digits {
                (kind, magnitude) = (Kind::Single, bits.into());
            }
        }
        let format = Self {
            kind,
            places,
            width,
            prefix: &cell[..start - usize::from(is_negative)],
            suffix: &cell[end..],
        };
        Some((format, if is_negative { -magnitude } else { magnitude }))
    }

    /// The same as `==`, but quick for the empty and short affixes that are usual.
    #[inline]
    pub fn is(&self, other: &Self) -> bool {
        let same = |a: &[u8], b: &[u8]| a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a == b);
        (self.kind, self.places, self.width) == (other.kind, other.places, other.width)
            && same(self.prefix, other.prefix)
            && same(self.suffix, other.suffix)
    }

    pub fn unit(&self) -> Unit {
        if self.kind == Kind::Single {
            Unit::SINGLE
        } else {
            Unit(self.places)
        }
    }

    pub fn put(&self, out: &mut Vec<u8>) {
        out.extend([
            self.places << 2 | self.kind as u8,
            self.width,
            (self.prefix.len() << 3 | self.suffix.len()) as u8,
        ]);
        out.extend_from_slice(self.prefix);
        out.extend_from_slice(self.suffix);
    }

    pub fn take(input: &mut &'a [u8]) -> Result<Self, Malformed> {
        let (first, width, lengths) = (
            varint::take_byte(input)?,
            varint::take_byte(input)?,
            varint::take_byte(input)?,
        );
        let (kind, places) = (
            [Kind::Decimal, Kind::Single, Kind::Date, Kind::Time][usize::from(first & 3)],
            first >> 2,
        );
        let prefix = varint::take_bytes(input, usize::from(lengths >> 3))?;
        let suffix = varint::take_bytes(input, usize::from(lengths & 7))?;
        let fits = match kind {
            Kind::Decimal | Kind::Single => places < width && usize::from(width) <= MAX_DIGITS,
            Kind::Date | Kind::Time => places <= MAX_TIME_PLACES,
        };
        if !fits || prefix.len() > MAX_PREFIX {
            return Err(Malformed("a table has a bad number format"));
        }
        Ok(Self {
            kind,
            places,
            width,
            prefix,
            suffix,
        })
    }
}
