//! Deflate containers (gzip, zip) as their contents plus a recipe for the exact original bytes.

use super::{Malformed, varint};
use preflate_rs::{PreflateConfig, preflate_whole_deflate_stream, recreate_whole_deflate_stream};

/// Whether a file that starts with `prefix` is worth handing to [`expand`].
pub fn looks_like(prefix: &[u8]) -> bool {
    prefix.starts_with(b"\x1f\x8b\x08")
}

/// The contents and the recipe as one byte string of at most `max_len` bytes, checked by rebuilding.
pub fn expand(bytes: &[u8], max_len: usize) -> Option<Vec<u8>> {
    let name = if bytes.get(3)? & 8 == 0 {
        0
    } else {
        1 + memchr::memchr(0, bytes.get(10..)?)?
    };
    let (head, rest) = bytes.split_at_checked(10 + name)?;
    let config = PreflateConfig {
        plain_text_limit: max_len,
        ..PreflateConfig::default()
    };
    let (recipe, text) = preflate_whole_deflate_stream(rest, &config).ok()?;
    let mut out = Vec::new();
    for part in [
        head,
        text.text(),
        &recipe.corrections,
        &rest[recipe.compressed_size..],
    ] {
        varint::put(&mut out, part.len() as u64);
        out.extend_from_slice(part);
    }
    (out.len() <= max_len && rebuild(&out, bytes.len()).ok()? == bytes).then_some(out)
}

/// The original bytes of an expansion.
pub fn rebuild(mut expanded: &[u8], output_len: usize) -> Result<Vec<u8>, Malformed> {
    let mut part = || {
        let len = varint::take_len(&mut expanded, usize::MAX)?;
        varint::take_bytes(&mut expanded, len)
    };
    let (head, text, corrections, tail) = (part()?, part()?, part()?, part()?);
    let bad = Malformed("a container does not rebuild");
    let stream = recreate_whole_deflate_stream(text, corrections).map_err(|_| bad)?;
    Some([head, &stream, tail].concat())
        .filter(|out| out.len() == output_len)
        .ok_or(bad)
}

/// The cost of [`rebuild`], in the units of [`Shape::work`](super::Shape::work).
pub fn rebuild_work(expanded_len: u64, output_len: u64) -> u64 {
    20 * expanded_len + 40 * output_len
}
