//! Symbols of a small alphabet, several to a byte.
//!
//! Huffman coding spends at least a bit on each byte. Packing lifts that floor for flags and rare
//! exceptions, and lets neighbouring symbols act as each other's context.

use super::block::Block;
use super::{Compression, Malformed, Settings, general, varint};

const MAX_ALPHABET: usize = 16;
const MIN_LEN: usize = 256;

/// How many symbols of an alphabet of two or more fit in a byte.
fn per_byte(alphabet: usize) -> usize {
    256_usize.ilog(alphabet) as usize
}

pub(super) fn encode(symbols: &[u8], settings: Settings) -> Option<Vec<u8>> {
    if symbols.len() < MIN_LEN || settings.compression == Compression::None {
        return None;
    }
    let mut seen = [false; 256];
    symbols
        .iter()
        .for_each(|&symbol| seen[usize::from(symbol)] = true);
    let alphabet: Vec<u8> = (0..=255)
        .filter(|&symbol| seen[usize::from(symbol)])
        .collect();
    if !(2..=MAX_ALPHABET).contains(&alphabet.len()) {
        return None;
    }
    let mut digits = [0; 256];
    for (digit, &symbol) in alphabet.iter().enumerate() {
        digits[usize::from(symbol)] = digit;
    }
    let pack = |group: &[u8]| {
        group.iter().rfold(0, |byte, &symbol| {
            byte * alphabet.len() + digits[usize::from(symbol)]
        }) as u8
    };
    let bytes: Vec<u8> = symbols.chunks(per_byte(alphabet.len())).map(pack).collect();
    let mut out = Vec::new();
    varint::put_sized(&mut out, &alphabet);
    general::compress_symbols(&bytes, settings).put(bytes.len(), &mut out);
    Some(out)
}

pub(super) fn decode(mut stored: &[u8], out: &mut [u8]) -> Result<(), Malformed> {
    let alphabet = varint::take_sized(&mut stored)?;
    if !(2..=MAX_ALPHABET).contains(&alphabet.len()) {
        return Err(Malformed("a packed stream has a bad alphabet"));
    }
    let per_byte = per_byte(alphabet.len());
    let mut bytes = vec![0; out.len().div_ceil(per_byte)];
    general::decompress(&Block::take(&mut stored, bytes.len())?, &mut bytes)?;

    // A byte's group is its lowest digit followed by the group of its other digits.
    let mut groups = [u64::from_le_bytes([alphabet[0]; 8]); 256];
    for (high, first) in (0..256).step_by(alphabet.len()).enumerate() {
        let rest = groups[high] << 8;
        for (group, &symbol) in groups[first..].iter_mut().zip(alphabet) {
            *group = rest | u64::from(symbol);
        }
    }
    for (index, &byte) in bytes.iter().enumerate() {
        let group = groups[usize::from(byte)].to_le_bytes();
        let rest = &mut out[index * per_byte..];
        match rest.first_chunk_mut() {
            Some(room) => *room = group,
            None => rest.copy_from_slice(&group[..rest.len()]),
        }
    }
    Ok(())
}
