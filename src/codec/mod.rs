//! Compression of stored bytes: whole segments and deltas.
//!
//! Pure: no files and no threads. Every stored form names its codec, and leaves its own length and
//! the length of its output to the store. Decoders reject bad input with [`Malformed`].

pub mod container;
pub mod varint;

use crate::delta::{Delta, Op};
use std::io::{Read, Write};

/// Stored bytes that no encoder wrote.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub &'static str);

impl Malformed {
    const CUT_SHORT: Self = Self("the stored bytes are cut short");
}

/// The general-purpose compressor under every form.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Compression {
    #[default]
    Zstd,
    Deflate,
    None,
}

/// How much time an encoder may spend.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Effort {
    /// For `add`: plain bytes only.
    Fast,
    /// For repacking gigabytes.
    Balanced,
    /// For repacking a few megabytes.
    Strong,
}

/// The choices that an encoder is given. Decoders need none of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    pub compression: Compression,
    pub effort: Effort,
    /// Allows table and byte-plane forms where they win. Plain bytes are the quickest to read.
    pub shaped: bool,
}

/// The kinds of stored form.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Form {
    Raw,
    Zstd,
    Deflate,
    Table,
    Planes,
    Delta,
}

impl Form {
    /// The name shown to users.
    pub fn name(self) -> &'static str {
        match self {
            Self::Raw => "raw",
            Self::Zstd => "zstd",
            Self::Deflate => "deflate",
            Self::Table => "table",
            Self::Planes => "planes",
            Self::Delta => "delta",
        }
    }
}

/// What the header of a stored segment says about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub form: Form,
    /// The cost of decoding it, in output bytes of plain zstd decompression of CSV.
    pub work: u64,
}

/// Encodes one segment by itself.
pub fn encode_whole(bytes: &[u8], settings: Settings) -> Vec<u8> {
    let level = match settings.effort {
        Effort::Fast => 1,
        Effort::Balanced => 3,
        Effort::Strong => 12,
    };
    let packed = match settings.compression {
        Compression::Zstd => zstd::bulk::compress(bytes, level)
            .ok()
            .map(|frame| [&[1], &frame[..]].concat()),
        Compression::Deflate => {
            let mut encoder =
                flate2::write::DeflateEncoder::new(vec![2], flate2::Compression::default());
            encoder
                .write_all(bytes)
                .and_then(|()| encoder.finish())
                .ok()
        }
        Compression::None => None,
    };
    packed
        .filter(|packed| packed.len() <= bytes.len())
        .unwrap_or_else(|| [&[0], bytes].concat())
}

/// Decodes a whole segment, which must fill `out` exactly.
pub fn decode_whole(mut stored: &[u8], out: &mut [u8]) -> Result<(), Malformed> {
    let filled = match varint::take_byte(&mut stored)? {
        0 if stored.len() == out.len() => {
            out.copy_from_slice(stored);
            true
        }
        1 => zstd::bulk::decompress_to_buffer(stored, out).is_ok_and(|len| len == out.len()),
        2 => flate2::bufread::DeflateDecoder::new(stored)
            .read_exact(out)
            .is_ok(),
        _ => false,
    };
    filled
        .then_some(())
        .ok_or(Malformed("a segment does not decode"))
}

/// Encodes the delta of the segment that begins at offset `start` of its version.
pub fn encode_delta(delta: &Delta, start: u64, settings: Settings) -> Vec<u8> {
    let (mut body, mut end) = (Vec::new(), start);
    varint::put(&mut body, delta.ops.len() as u64);
    for op in &delta.ops {
        varint::put(&mut body, op.literal.into());
        varint::put(&mut body, op.copy.into());
        varint::put(
            &mut body,
            varint::zigzag(op.offset.wrapping_sub(end) as i64),
        );
        end = op.offset + u64::from(op.copy);
    }
    body.extend_from_slice(&delta.literals);
    let mut stored = Vec::new();
    varint::put(&mut stored, body.len() as u64);
    stored.extend(encode_whole(&body, settings));
    stored
}

/// Decodes a delta without its base. Its ops make exactly `output_len` bytes.
pub fn decode_delta(mut stored: &[u8], start: u64, output_len: usize) -> Result<Delta, Malformed> {
    let mut body = vec![0; varint::take_len(&mut stored, output_len * 16 + 64)?];
    decode_whole(stored, &mut body)?;
    let (mut input, mut end, mut ops) = (&body[..], start, Vec::new());
    let (mut literals, mut copied) = (0, 0);
    for _ in 0..varint::take_len(&mut input, body.len())? {
        let literal = varint::take_len(&mut input, output_len)?;
        let copy = varint::take_len(&mut input, output_len)?;
        let offset = end.wrapping_add_signed(varint::unzigzag(varint::take(&mut input)?));
        end = offset
            .checked_add(copy as u64)
            .ok_or(Malformed("a copy is out of range"))?;
        literals += literal;
        copied += copy;
        ops.push(Op {
            literal: literal as u32,
            copy: copy as u32,
            offset,
        });
    }
    if literals != input.len() || literals + copied != output_len {
        return Err(Malformed("the lengths of a delta do not add up"));
    }
    Ok(Delta {
        ops,
        literals: input.to_vec(),
    })
}

/// The size of `bytes` under plain zstd, from a sample.
pub fn estimate_whole(bytes: &[u8]) -> u64 {
    let sample = &bytes[..bytes.len().min(32 << 10)];
    let packed =
        zstd::bulk::compress(sample, 1).map_or(sample.len(), |frame| frame.len().min(sample.len()));
    1 + bytes.len() as u64 * packed as u64 / sample.len().max(1) as u64
}

/// The stored size of `delta`, without encoding it.
pub fn estimate_delta(delta: &Delta) -> u64 {
    let literals = delta.literals.len() as u64;
    2 + 3 * delta.ops.len() as u64 + literals.min(100 + literals / 3)
}

/// About what [`inspect_delta`] says of `delta` once it is encoded.
pub fn estimate_delta_work(delta: &Delta) -> u64 {
    500 + 8 * estimate_delta(delta)
}

/// Reads the header of a whole segment.
pub fn inspect_whole(mut stored: &[u8], output_len: usize) -> Result<Shape, Malformed> {
    let len = output_len as u64;
    match varint::take_byte(&mut stored)? {
        0 => Ok(Shape {
            form: Form::Raw,
            work: len / 8,
        }),
        1 => Ok(Shape {
            form: Form::Zstd,
            work: len,
        }),
        2 => Ok(Shape {
            form: Form::Deflate,
            work: 2 * len,
        }),
        _ => Err(Malformed("unknown codec")),
    }
}

/// Reads the header of a delta.
pub fn inspect_delta(stored: &[u8], output_len: usize) -> Result<Shape, Malformed> {
    varint::take_len(&mut &stored[..], output_len * 16 + 64)?;
    Ok(Shape {
        form: Form::Delta,
        work: 500 + 8 * stored.len() as u64,
    })
}
