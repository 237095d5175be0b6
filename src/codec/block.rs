//! A block is a byte string of known length, coded by one [`Method`].
//!
//! Data (a segment, the literals of a delta) may use any method. The streams inside a table or a
//! delta use only the unshaped ones, so that decoding never nests deeply.

use super::{
    Compression, Effort, Malformed, Settings, cost, general, packed, planes, table, varint,
};
use std::borrow::Cow;

/// Streams with fewer items than this are written as they are, without a header.
pub(super) const SHORT: usize = 12;

/// How a block is coded. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Method {
    Raw = 0,
    ZstdFrame = 1,
    /// One compressed zstd block without the nine bytes of framing.
    ZstdBare = 2,
    Deflate = 3,
    /// One byte, repeated.
    Run = 4,
    Packed = 5,
    Table = 6,
    Planes = 7,
}

impl Method {
    pub fn from_tag(tag: u8) -> Result<Self, Malformed> {
        use Method::*;
        let all = [
            Raw, ZstdFrame, ZstdBare, Deflate, Run, Packed, Table, Planes,
        ];
        all.get(usize::from(tag))
            .copied()
            .ok_or(Malformed::UNKNOWN_CODEC)
    }
}

pub(super) struct Block<'a> {
    pub method: Method,
    pub payload: Cow<'a, [u8]>,
}

impl<'a> Block<'a> {
    pub fn new(method: Method, payload: impl Into<Cow<'a, [u8]>>) -> Self {
        Self {
            method,
            payload: payload.into(),
        }
    }

    pub fn len(&self) -> usize {
        self.payload.len()
    }

    /// Keeps `self` unless `other` is smaller.
    pub fn or_smaller(self, other: Option<Self>) -> Self {
        other
            .filter(|other| other.len() < self.len())
            .unwrap_or(self)
    }

    /// Codes bytes of any kind, by their shape if the settings allow it.
    pub fn of_data(bytes: &'a [u8], settings: Settings) -> Self {
        if !settings.allow_shapes() {
            return Self::of_text(bytes, settings);
        }
        let table = table::encode(bytes, settings).map(|payload| Self::new(Method::Table, payload));
        let planes = || Some(Self::new(Method::Planes, planes::encode(bytes, settings)?));
        let Some(shaped) = table.or_else(planes) else {
            return Self::of_text(bytes, settings);
        };
        // Compressing the plain bytes takes longer than shaping them, so skip it after a clear win.
        let clear_win = match settings.effort {
            Effort::Strong => general::quick_len(bytes, 3) * 7 / 10,
            _ => cost::estimate_whole(bytes) as usize * 9 / 10,
        };
        if shaped.len() < clear_win {
            return shaped;
        }
        // Shaped forms are slower to read, so a tie goes to plain bytes.
        let plain = Self::of_text(bytes, settings);
        if shaped.len() + shaped.len() / 32 < plain.len() {
            shaped
        } else {
            plain
        }
    }

    /// Codes bytes in which strings repeat.
    pub fn of_text(bytes: &'a [u8], settings: Settings) -> Self {
        Self::of_run(bytes, settings).unwrap_or_else(|| general::compress(bytes, settings))
    }

    /// Codes bytes that each stand for one item, where frequencies matter more than repeats.
    pub fn of_symbols(symbols: &'a [u8], settings: Settings) -> Self {
        if let Some(run) = Self::of_run(symbols, settings) {
            return run;
        }
        let packed =
            packed::encode(symbols, settings).map(|payload| Self::new(Method::Packed, payload));
        match packed {
            Some(packed) if settings.effort < Effort::Strong => packed,
            _ => general::compress_symbols(symbols, settings).or_smaller(packed),
        }
    }

    fn of_run(bytes: &'a [u8], settings: Settings) -> Option<Self> {
        let is_run = bytes.len() > 1 && bytes[1..] == bytes[..bytes.len() - 1];
        (is_run && settings.compression != Compression::None)
            .then(|| Self::new(Method::Run, &bytes[..1]))
    }

    /// Appends the block as a stream that a reader who knows the decoded length can delimit.
    pub fn put(&self, decoded_len: usize, out: &mut Vec<u8>) {
        match self.method {
            Method::Raw if decoded_len < SHORT => {}
            Method::Run if decoded_len < SHORT => {
                return out.resize(out.len() + decoded_len, self.payload[0]);
            }
            Method::Raw => out.push(0),
            method => varint::put(out, (self.len() as u64) << 3 | method as u64),
        }
        out.extend_from_slice(&self.payload);
    }

    /// Reads what [`Block::put`] wrote.
    pub fn take(input: &mut &'a [u8], decoded_len: usize) -> Result<Self, Malformed> {
        let header = if decoded_len < SHORT {
            0
        } else {
            varint::take_len(input, usize::MAX)?
        };
        let len = if header == 0 {
            decoded_len
        } else {
            header >> 3
        };
        Ok(Self::new(
            Method::from_tag(header as u8 & 7)?,
            varint::take_bytes(input, len)?,
        ))
    }

    /// Decodes a block of any method into exactly `out`.
    pub fn decode_data(&self, out: &mut [u8]) -> Result<(), Malformed> {
        match self.method {
            Method::Table => table::decode(&self.payload, out),
            Method::Planes => planes::decode(&self.payload, out),
            _ => self.decode_stream(out),
        }
    }

    /// Decodes an unshaped block into exactly `out`.
    pub fn decode_stream(&self, out: &mut [u8]) -> Result<(), Malformed> {
        match self.method {
            Method::Packed => packed::decode(&self.payload, out),
            _ => general::decompress(self, out),
        }
    }
}

/// Appends `symbols` as a stream.
pub(super) fn put_symbols(out: &mut Vec<u8>, symbols: &[u8], settings: Settings) {
    Block::of_symbols(symbols, settings).put(symbols.len(), out);
}

/// Appends `text` as a stream.
pub(super) fn put_text(out: &mut Vec<u8>, text: &[u8], settings: Settings) {
    Block::of_text(text, settings).put(text.len(), out);
}

/// Reads and decodes a stream of `len` bytes. The caller has bounded `len`.
pub(super) fn take_stream<'a>(
    input: &mut &'a [u8],
    len: usize,
) -> Result<Cow<'a, [u8]>, Malformed> {
    let block = Block::take(input, len)?;
    if block.method == Method::Raw && block.len() == len {
        return Ok(block.payload);
    }
    let mut bytes = vec![0; len];
    block.decode_stream(&mut bytes)?;
    Ok(bytes.into())
}

impl Settings {
    pub(super) fn allow_shapes(self) -> bool {
        self.shaped && self.effort > Effort::Fast && self.compression != Compression::None
    }
}
