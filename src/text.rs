//! Text at the edges: files that people edit coming in, and names and sizes going out.

use std::borrow::Cow;
use std::fmt::Write;

use bstr::ByteSlice;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::error::{Error, Result};

/// Reads a file that a person saved: UTF-8 or UTF-16, with or without a byte-order mark, and
/// with any line ends, which all become `\n`.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [1..=0x7f, 0, ..] => (UTF_16LE, 0),
        [0, 1..=0x7f, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    match text.find(|c| c == '\0' || (malformed && c == char::REPLACEMENT_CHARACTER)) {
        None => Ok(text),
        Some(at) => {
            let line = text[..at].matches('\n').count() + 1;
            Err(
                Error::invalid(format!("line {line} is not valid {} text", encoding.name()))
                    .with_hint("save the file as UTF-8"),
            )
        }
    }
}

/// Shows a name safely on a terminal. A name that needs it gets double quotes and C escapes,
/// so different names never look the same.
pub fn quote(name: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = str::from_utf8(name)
        && !text.contains(|c| c == '"' || c == '\\' || is_unsafe(c))
    {
        return text.into();
    }
    let mut out = String::from('"');
    for chunk in ByteSlice::utf8_chunks(name) {
        for c in chunk.valid().chars() {
            match c {
                '"' | '\\' => out.extend(['\\', c]),
                '\n' => out.push_str("\\n"),
                '\t' => out.push_str("\\t"),
                '\r' => out.push_str("\\r"),
                _ if is_unsafe(c) => octal(&mut out, c.encode_utf8(&mut [0; 4]).as_bytes()),
                _ => out.push(c),
            }
        }
        octal(&mut out, chunk.invalid());
    }
    out.push('"');
    out.into()
}

/// Shows free text safely on a terminal: line breaks and tabs stay, other controls are escaped.
pub fn printable(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        if is_unsafe(c) && c != '\n' && c != '\t' {
            out.extend(c.escape_default());
        } else {
            out.push(c);
        }
    }
    out
}

/// Shows a number of bytes with three significant digits, as in `1.25 MB`.
pub fn size(bytes: u64) -> String {
    if bytes < 1000 {
        return format!("{bytes} B");
    }
    let mut value = bytes as f64 / 1000.0;
    let mut units = ["kB", "MB", "GB", "TB", "PB"].as_slice();
    while value >= 999.5 && units.len() > 1 {
        value /= 1000.0;
        units = &units[1..];
    }
    let decimals = usize::from(value < 99.95) + usize::from(value < 9.995);
    format!("{value:.decimals$} {}", units[0])
}

/// Controls, and the marks that reorder text on screen.
fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn octal(out: &mut String, bytes: &[u8]) {
    for byte in bytes {
        let _ = write!(out, "\\{byte:03o}");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_reads_the_same() {
        let wide = |mark: &str, big: bool| -> Vec<u8> {
            let text = format!("{mark}a\r\né\r\n");
            let bytes = |unit: u16| {
                if big {
                    unit.to_be_bytes()
                } else {
                    unit.to_le_bytes()
                }
            };
            text.encode_utf16().flat_map(bytes).collect()
        };
        let saved = [
            "\u{feff}a\r\né\r".into(),
            wide("\u{feff}", false),
            wide("\u{feff}", true),
            wide("", false),
            wide("", true),
        ];
        for bytes in saved {
            assert_eq!(decode(&bytes).unwrap(), "a\né\n");
        }
        assert_eq!(
            decode(b"a\n\xe9\n").unwrap_err().to_string(),
            "line 2 is not valid UTF-8 text"
        );
    }

    #[test]
    fn odd_names_are_quoted() {
        assert_eq!(quote("é x.csv".as_bytes()), "é x.csv");
        assert_eq!(quote(b"a\n\x1b\xff\""), r#""a\n\033\377\"""#);
    }

    #[test]
    fn sizes_have_three_digits() {
        let shown = [999, 1000, 12_345, 999_600, 1_250_000_000].map(size);
        assert_eq!(shown, ["999 B", "1.00 kB", "12.3 kB", "1.00 MB", "1.25 GB"]);
    }
}
