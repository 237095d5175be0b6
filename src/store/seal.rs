//! The frame of every file in `.dsv` but the config: magic, format version, contents, checksum.

use crate::error::{Error, Result};

/// The version of the on-disk format that this build reads and writes.
pub(crate) const FORMAT_VERSION: u8 = 1;
pub(crate) const HEADER_LEN: usize = 5;
pub(crate) const CHECKSUM_LEN: usize = 16;

pub(crate) type Magic = [u8; 4];
pub(crate) type Checksum = [u8; CHECKSUM_LEN];

pub(crate) fn header(magic: &Magic) -> Vec<u8> {
    [&magic[..], &[FORMAT_VERSION]].concat()
}

pub(crate) fn checksum(hash: blake3::Hash) -> Checksum {
    std::array::from_fn(|at| hash.as_bytes()[at])
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Frames whatever `fill` appends.
pub(crate) fn seal(magic: &Magic, fill: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut file = header(magic);
    fill(&mut file);
    file.extend(checksum(blake3::hash(&file)));
    file
}

/// The contents of a sealed file. The checksum comes first, so that a flipped bit in the version
/// is damage and not a newer format.
pub(crate) fn unseal<'a>(magic: &Magic, file: &'a [u8]) -> Result<&'a [u8]> {
    let (framed, stated) = file.split_last_chunk().ok_or_else(cut_short)?;
    if checksum(blake3::hash(framed)) != *stated {
        return Err(Error::damaged("it fails its checksum"));
    }
    if let Some(&newer) = framed.get(4).filter(|&&version| version > FORMAT_VERSION) {
        return Err(newer_format(newer));
    }
    after_header(magic, framed)
}

pub(crate) fn after_header<'a>(magic: &Magic, file: &'a [u8]) -> Result<&'a [u8]> {
    let (found, rest) = file.split_at_checked(HEADER_LEN).ok_or_else(cut_short)?;
    match found[4] {
        _ if found[..4] != magic[..] => {
            Err(Error::damaged("it does not start as such a file does"))
        }
        FORMAT_VERSION => Ok(rest),
        other => Err(Error::damaged(format!(
            "it is damaged, or has the unknown format version {other}"
        ))),
    }
}

pub(crate) fn cut_short() -> Error {
    Error::damaged("it is cut short")
}

pub(crate) fn newer_format(version: u8) -> Error {
    Error::unsupported(format!(
        "it has format version {version}, and this dsv reads version {FORMAT_VERSION}"
    ))
    .with_hint("upgrade dsv")
}
