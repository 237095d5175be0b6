//! The general-purpose compressors, zstd and deflate, with one zstd context a thread.
//!
//! A block that does not shrink by enough to repay its decoding is left raw.

use super::block::{Block, Method};
use super::{Compression, Effort, Malformed, Settings, cost};
use std::cell::RefCell;
use zstd::zstd_safe::{self, CCtx, CParameter, DCtx, ResetDirective};

/// Nothing shorter shrinks.
const MIN_LEN: usize = 24;

/// The magic number, no optional fields, and a window of 128 KiB.
const FRAME_HEADER: [u8; 6] = [0x28, 0xb5, 0x2f, 0xfd, 0, 7 << 3];
/// The low bits of a zstd block header that say "last, compressed".
const LAST_COMPRESSED: u8 = 0b101;
/// A bare block is copied to be decoded, which only small ones repay.
const MAX_BARE: usize = 16 << 10;

thread_local! {
    static COMPRESSOR: RefCell<CCtx<'static>> = RefCell::new(CCtx::create());
    static DECOMPRESSOR: RefCell<(DCtx<'static>, Vec<u8>)> = RefCell::new((DCtx::create(), Vec::new()));
}

/// Compresses bytes in which strings repeat.
pub(super) fn compress(bytes: &[u8], settings: Settings) -> Block<'_> {
    let level = match (settings.effort, bytes.len() >> 10) {
        (Effort::Fast, _) => 1,
        (Effort::Balanced, 0..64) => 6,
        (Effort::Balanced, _) => 3,
        (Effort::Strong, 0..16) => 14,
        (Effort::Strong, _) => 12,
    };
    let block = compress_with(bytes, settings, &[CParameter::CompressionLevel(level)]);
    if settings.effort == Effort::Fast
        || settings.compression != Compression::Zstd
        || block.len() * 4 < bytes.len()
    {
        return block;
    }
    // In digits and other noisy text, short matches cost more than they save.
    block.or_smaller(Some(compress_with(bytes, settings, FEW_MATCHES)))
}

/// Little but Huffman coding.
const FEW_MATCHES: &[CParameter] = &[
    CParameter::CompressionLevel(1),
    CParameter::MinMatch(7),
    CParameter::HashLog(6),
];

/// Compresses bytes that each stand for one item.
pub(super) fn compress_symbols(symbols: &[u8], settings: Settings) -> Block<'_> {
    match settings.effort {
        Effort::Strong => compress(symbols, settings),
        _ => compress_with(
            symbols,
            settings,
            &[CParameter::CompressionLevel(1), CParameter::MinMatch(7)],
        ),
    }
}

fn compress_with<'a>(bytes: &'a [u8], settings: Settings, parameters: &[CParameter]) -> Block<'a> {
    let block = match settings.compression {
        _ if bytes.len() < MIN_LEN => None,
        Compression::None => None,
        _ if cost::is_noise(bytes) => None,
        Compression::Zstd => {
            zstd_frame(bytes, parameters).map(|frame| without_framing(frame, bytes.len()))
        }
        Compression::Deflate => deflate(bytes, settings.effort),
    };
    let worthwhile = |block: &Block| block.len() + 3 + bytes.len() / 128 < bytes.len();
    block
        .filter(worthwhile)
        .unwrap_or(Block::new(Method::Raw, bytes))
}

/// The size of `bytes` under zstd at a low `level`.
pub(super) fn quick_len(bytes: &[u8], level: i32) -> usize {
    let frame = zstd_frame(bytes, &[CParameter::CompressionLevel(level)]);
    frame.map_or(bytes.len(), |frame| {
        (frame.len() - FRAME_HEADER.len()).min(bytes.len())
    })
}

fn zstd_frame(bytes: &[u8], parameters: &[CParameter]) -> Option<Vec<u8>> {
    COMPRESSOR.with_borrow_mut(|context| {
        context.reset(ResetDirective::SessionAndParameters).ok()?;
        for &parameter in [CParameter::ContentSizeFlag(false)]
            .iter()
            .chain(parameters)
        {
            context.set_parameter(parameter).ok()?;
        }
        let mut frame = Vec::with_capacity(zstd_safe::compress_bound(bytes.len()));
        context.compress2(&mut frame, bytes).ok()?;
        Some(frame)
    })
}

fn block_header(len: usize) -> [u8; 3] {
    [
        (len << 3) as u8 | LAST_COMPRESSED,
        (len >> 5) as u8,
        (len >> 13) as u8,
    ]
}

fn without_framing(mut frame: Vec<u8>, decoded_len: usize) -> Block<'static> {
    let framing = FRAME_HEADER.len() + 3;
    let len = frame.len().saturating_sub(framing);
    let is_one_block = len <= MAX_BARE
        && decoded_len <= 128 << 10
        && frame.starts_with(&FRAME_HEADER[..5])
        && frame[FRAME_HEADER.len()..].starts_with(&block_header(len));
    if !is_one_block {
        return Block::new(Method::ZstdFrame, frame);
    }
    frame.drain(..framing);
    Block::new(Method::ZstdBare, frame)
}

fn deflate(bytes: &[u8], effort: Effort) -> Option<Block<'static>> {
    let level = match effort {
        Effort::Fast => 2,
        Effort::Balanced => 5,
        Effort::Strong => 9,
    };
    let mut out = Vec::with_capacity(bytes.len());
    let mut compressor = flate2::Compress::new(flate2::Compression::new(level), false);
    let status = compressor
        .compress_vec(bytes, &mut out, flate2::FlushCompress::Finish)
        .ok()?;
    (status == flate2::Status::StreamEnd).then(|| Block::new(Method::Deflate, out))
}

/// Decodes a raw, run, zstd or deflate block into exactly `out`.
pub(super) fn decompress(block: &Block, out: &mut [u8]) -> Result<(), Malformed> {
    let payload = &block.payload[..];
    let len = match block.method {
        Method::Raw if payload.len() == out.len() => {
            out.copy_from_slice(payload);
            out.len()
        }
        Method::Run if payload.len() == 1 => {
            out.fill(payload[0]);
            out.len()
        }
        Method::Raw | Method::Run => return Err(Malformed::WRONG_LENGTH),
        Method::ZstdFrame | Method::ZstdBare => DECOMPRESSOR
            .with_borrow_mut(|(context, frame)| {
                if block.method == Method::ZstdFrame || payload.len() > MAX_BARE {
                    return context.decompress(out, payload);
                }
                frame.clear();
                frame.extend_from_slice(&FRAME_HEADER);
                frame.extend_from_slice(&block_header(payload.len()));
                frame.extend_from_slice(payload);
                context.decompress(out, frame)
            })
            .map_err(|_| Malformed("a zstd stream is damaged"))?,
        Method::Deflate => {
            let mut inflater = flate2::Decompress::new(false);
            match inflater.decompress(payload, out, flate2::FlushDecompress::Finish) {
                Ok(flate2::Status::StreamEnd) => inflater.total_out() as usize,
                _ => return Err(Malformed("a deflate stream is damaged")),
            }
        }
        Method::Packed | Method::Table | Method::Planes => return Err(Malformed::UNKNOWN_CODEC),
    };
    if len == out.len() {
        Ok(())
    } else {
        Err(Malformed::WRONG_LENGTH)
    }
}
