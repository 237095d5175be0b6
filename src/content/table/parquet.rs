//! Reads a Parquet file as rows of text cells, one column for each leaf of its schema.
//!
//! A null is an empty cell, an empty string is `""`, and a repeated leaf is a list.

use std::fs::File;
use std::io::{self, Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;

use super::Unreadable;
use super::json_lines::write_string;
use super::row::Row;

const BATCH_ROWS: usize = 256;

pub struct Parquet(SerializedFileReader<File>);

impl Parquet {
    /// Copies `content` to a temporary file, as Parquet is read in many places at once.
    pub fn open(mut content: impl Read) -> Result<Self, Unreadable> {
        let mut file = tempfile::tempfile()?;
        io::copy(&mut content, &mut file)?;
        guarded(|| SerializedFileReader::new(file)).map(Self)
    }

    pub fn columns(&self) -> Vec<String> {
        let leaves = self.0.metadata().file_metadata().schema_descr().columns();
        let name = |leaf: &ColumnDescriptor| {
            let path = leaf.path().string();
            path.replace(".list.element", "")
                .replace(".list.item", "")
                .replace(".key_value.", ".")
        };
        leaves.iter().map(|leaf| name(leaf)).collect()
    }

    /// Calls `visit` with each row until it returns `false`.
    pub fn scan(&self, visit: &mut dyn FnMut(&Row) -> io::Result<bool>) -> Result<(), Unreadable> {
        let leaves = self.0.metadata().file_metadata().schema_descr().columns();
        // Each of these holds one column's cells for a batch of rows.
        let mut batch = vec![Row::default(); leaves.len()];
        let mut row = Row::default();
        for group in 0..self.0.num_row_groups() {
            let mut readers: Vec<ColumnReader> = guarded(|| {
                let group = self.0.get_row_group(group)?;
                for chunk in group.metadata().columns() {
                    let start = chunk
                        .dictionary_page_offset()
                        .unwrap_or(chunk.data_page_offset());
                    if start < 0 || chunk.compressed_size() < 0 {
                        return Err(ParquetError::General(
                            "a column lies outside the file".into(),
                        ));
                    }
                }
                (0..leaves.len())
                    .map(|leaf| group.get_column_reader(leaf))
                    .collect()
            })?;
            loop {
                for ((reader, leaf), cells) in readers.iter_mut().zip(leaves).zip(&mut batch) {
                    guarded(|| read_batch(reader, leaf, cells))?;
                }
                let rows = batch.first().map_or(0, Row::len);
                if batch.iter().any(|cells| cells.len() != rows) {
                    return Err(Unreadable::Malformed("its columns differ in length".into()));
                }
                if rows == 0 {
                    break;
                }
                for number in 0..rows {
                    row.clear_cells();
                    batch.iter().for_each(|cells| row.push(cells.cell(number)));
                    if !visit(&row)? {
                        return Ok(());
                    }
                }
            }
        }
        Ok(())
    }
}

/// The decoders assert on some damaged input, which here is one more unreadable file.
fn guarded<T>(read: impl FnOnce() -> Result<T, ParquetError>) -> Result<T, Unreadable> {
    match catch_unwind(AssertUnwindSafe(read)) {
        Ok(result) => result.map_err(|error| Unreadable::Malformed(error.to_string())),
        Err(_) => Err(Unreadable::Malformed("damaged Parquet data".into())),
    }
}

/// What a stored integer or byte string stands for.
#[derive(Clone, Copy)]
enum Meaning {
    Plain,
    Unsigned,
    Decimal { scale: usize },
    Date,
    Time { nanoseconds: i128 },
    Timestamp { nanoseconds: i128 },
    Opaque,
}

impl Meaning {
    fn of(leaf: &ColumnDescriptor) -> Self {
        let length = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1_000_000,
            TimeUnit::MICROS => 1_000,
            TimeUnit::NANOS => 1,
        };
        match (leaf.logical_type_ref(), leaf.converted_type()) {
            (Some(LogicalType::Timestamp(of)), _) => Self::Timestamp {
                nanoseconds: length(&of.unit),
            },
            (Some(LogicalType::Time(of)), _) => Self::Time {
                nanoseconds: length(&of.unit),
            },
            (Some(LogicalType::Uuid | LogicalType::Float16), _) => Self::Opaque,
            (_, ConvertedType::TIMESTAMP_MILLIS) => Self::Timestamp {
                nanoseconds: 1_000_000,
            },
            (_, ConvertedType::TIMESTAMP_MICROS) => Self::Timestamp { nanoseconds: 1_000 },
            (_, ConvertedType::DATE) => Self::Date,
            (_, ConvertedType::DECIMAL) => Self::Decimal {
                scale: leaf.type_scale().clamp(0, 100) as usize,
            },
            (_, ConvertedType::UINT_32 | ConvertedType::UINT_64) => Self::Unsigned,
            _ => Self::Plain,
        }
    }

    fn write_integer(self, value: i128, out: &mut Vec<u8>) -> io::Result<()> {
        let moment = |nanoseconds: i128| {
            let seconds = i64::try_from(nanoseconds.div_euclid(1_000_000_000)).ok()?;
            let moment =
                jiff::Timestamp::new(seconds, nanoseconds.rem_euclid(1_000_000_000) as i32);
            Some(jiff::tz::Offset::UTC.to_datetime(moment.ok()?))
        };
        let written = match self {
            Self::Date => moment(value * 86_400_000_000_000).map(|at| write!(out, "{}", at.date())),
            Self::Time { nanoseconds } => {
                moment(value * nanoseconds).map(|at| write!(out, "{}", at.time()))
            }
            Self::Timestamp { nanoseconds } => {
                moment(value * nanoseconds).map(|at| write!(out, "{at}"))
            }
            Self::Decimal { scale } if scale > 0 => {
                let digits = format!("{:01$}", value.unsigned_abs(), scale + 1);
                let (whole, fraction) = digits.split_at(digits.len() - scale);
                Some(write!(
                    out,
                    "{}{whole}.{fraction}",
                    if value < 0 { "-" } else { "" }
                ))
            }
            _ => None,
        };
        written.unwrap_or_else(|| write!(out, "{value}"))
    }

    fn write_bytes(self, bytes: &[u8], in_list: bool, out: &mut Vec<u8>) -> io::Result<()> {
        match (self, str::from_utf8(bytes)) {
            (Self::Decimal { .. }, _) if (1..=16).contains(&bytes.len()) => {
                let mut wide = [if bytes[0] < 0x80 { 0 } else { 0xFF }; 16];
                wide[16 - bytes.len()..].copy_from_slice(bytes);
                return self.write_integer(i128::from_be_bytes(wide), out);
            }
            (Self::Plain, Ok(text)) if in_list || text.is_empty() || text.starts_with('"') => {
                write_string(text, out)
            }
            (Self::Plain, Ok(_)) => out.extend_from_slice(bytes),
            _ => {
                out.extend_from_slice(b"0x");
                bytes
                    .iter()
                    .try_for_each(|byte| write!(out, "{byte:02x}"))?;
            }
        }
        Ok(())
    }
}

/// Whole numbers lose their `.0`, so a column that turns from integers to floats does not change.
fn write_float(value: impl std::fmt::Debug, out: &mut Vec<u8>) -> io::Result<()> {
    write!(out, "{value:?}")?;
    if out.ends_with(b".0") {
        out.truncate(out.len() - 2);
    }
    Ok(())
}

fn read_batch(
    reader: &mut ColumnReader,
    leaf: &ColumnDescriptor,
    cells: &mut Row,
) -> Result<(), ParquetError> {
    let meaning = Meaning::of(leaf);
    let unsigned = matches!(meaning, Meaning::Unsigned);
    let in_list = leaf.max_rep_level() > 0;
    match reader {
        ColumnReader::BoolColumnReader(reader) => {
            read_cells(reader, leaf, cells, |value, out| write!(out, "{value}"))
        }
        ColumnReader::Int32ColumnReader(reader) => {
            read_cells(reader, leaf, cells, |&value, out| {
                meaning.write_integer(
                    if unsigned {
                        value.cast_unsigned().into()
                    } else {
                        value.into()
                    },
                    out,
                )
            })
        }
        ColumnReader::Int64ColumnReader(reader) => {
            read_cells(reader, leaf, cells, |&value, out| {
                meaning.write_integer(
                    if unsigned {
                        value.cast_unsigned().into()
                    } else {
                        value.into()
                    },
                    out,
                )
            })
        }
        ColumnReader::Int96ColumnReader(reader) => read_cells(reader, leaf, cells, |value, out| {
            Meaning::Timestamp { nanoseconds: 1 }.write_integer(value.to_nanos().into(), out)
        }),
        ColumnReader::FloatColumnReader(reader) => {
            read_cells(reader, leaf, cells, |value, out| write_float(value, out))
        }
        ColumnReader::DoubleColumnReader(reader) => {
            read_cells(reader, leaf, cells, |value, out| write_float(value, out))
        }
        ColumnReader::ByteArrayColumnReader(reader) => {
            read_cells(reader, leaf, cells, |value, out| {
                meaning.write_bytes(value.data(), in_list, out)
            })
        }
        ColumnReader::FixedLenByteArrayColumnReader(reader) => {
            read_cells(reader, leaf, cells, |value, out| {
                meaning.write_bytes(value.data(), in_list, out)
            })
        }
    }
}

/// Reads a batch of one leaf. Definition levels say where a value is absent, and repetition levels
/// say which of the nested lists goes on; 0 starts the next row.
fn read_cells<T: DataType>(
    reader: &mut ColumnReaderImpl<T>,
    leaf: &ColumnDescriptor,
    cells: &mut Row,
    write: impl Fn(&T::T, &mut Vec<u8>) -> io::Result<()>,
) -> Result<(), ParquetError> {
    let (mut defined, mut repeated, mut values) = (Vec::new(), Vec::new(), Vec::new());
    let (_, _, entries) = reader.read_records(
        BATCH_ROWS,
        Some(&mut defined),
        Some(&mut repeated),
        &mut values,
    )?;
    let depth = leaf.max_rep_level();
    let empty_list = leaf.repeated_ancestor_def_level() - 1;
    let repetition = |entry: usize| repeated.get(entry).copied().unwrap_or(0);
    let mut values = values.iter();
    cells.clear_cells();
    for entry in 0..entries {
        let definition = defined.get(entry).copied().unwrap_or(0);
        let (this, next) = (repetition(entry), repetition(entry + 1));
        let out = cells.open_cell();
        let null_list = definition == 0 && empty_list > 0;
        let brackets = |from: i16| if null_list { 0..0 } else { from..depth };
        out.extend_from_slice(if this > 0 { b", " } else { b"" });
        out.extend(brackets(this).map(|_| b'['));
        if definition == leaf.max_def_level() {
            let missing = || ParquetError::General("a value is missing".into());
            write(values.next().ok_or_else(missing)?, out)?;
        } else if depth > 0 && definition != empty_list && !null_list {
            out.extend_from_slice(b"null");
        }
        out.extend(brackets(next).map(|_| b']'));
        if next == 0 {
            cells.end_cell();
        }
    }
    Ok(())
}
