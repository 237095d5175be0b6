//! Reads JSON Lines as a table: one object a row, one top-level field a column.
//!
//! Two cells are equal exactly when their values are, whatever the spacing, escapes and field
//! order. Numbers keep their digits, so none is rounded. An absent field is an empty cell.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;

use rustc_hash::FxHashMap;
use serde::Deserialize;
use serde::de::{IgnoredAny, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::row::Row;
use super::syntax::Record;
use crate::content::encoding::to_text;

/// Values nested deeper than this are compared as written.
const MAX_DEPTH: usize = 32;

/// The fields met so far, numbered in order of appearance.
#[derive(Clone, Default)]
pub struct Fields(FxHashMap<String, usize>);

impl Fields {
    pub fn names(&self) -> Vec<String> {
        let mut names = vec![String::new(); self.0.len()];
        for (name, &column) in &self.0 {
            names[column].clone_from(name);
        }
        names
    }

    /// Reads the line that starts `input`, or `None` if it may go on past the end of `input`.
    pub fn read(
        &mut self,
        input: &[u8],
        at_end: bool,
        row: &mut Row,
    ) -> Result<Option<Record>, String> {
        let mut record = match memchr::memchr(b'\n', input) {
            Some(end) => Record::new(end - usize::from(input[..end].ends_with(b"\r")), end + 1),
            None if at_end => Record::new(input.len(), input.len()),
            None => return Ok(None),
        };
        let line = to_text(&input[..record.content_len]);
        record.legacy = matches!(line, Cow::Owned(_));
        row.clear_cells();
        row.spans.clear();
        if line.trim_ascii().is_empty() {
            return Ok(Some(record));
        }
        let Object(fields) = serde_json::from_str(&line).map_err(|_| "not one JSON object")?;
        row.spans.resize(self.0.len().max(1), 0..0);
        for (Name(name), value) in fields {
            let column = match self.0.get(&*name) {
                Some(&column) => column,
                None if self.0.len() == super::MAX_COLUMNS => {
                    return Err(format!("more than {} fields", super::MAX_COLUMNS));
                }
                None => {
                    self.0.insert(name.into_owned(), self.0.len());
                    row.spans.resize(self.0.len(), 0..0);
                    self.0.len() - 1
                }
            };
            let start = value.get().as_ptr().addr() - line.as_ptr().addr();
            row.spans[column] = start..start + value.get().len();
        }
        for column in 0..row.spans.len() {
            write_cell(&line[row.spans[column].clone()], row.open_cell());
            row.end_cell();
        }
        Ok(Some(record))
    }
}

#[derive(Deserialize)]
struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

/// An object's fields in order, with their values as written.
struct Object<'a>(Vec<(Name<'a>, &'a RawValue)>);

impl<'a> Deserialize<'a> for Object<'a> {
    fn deserialize<D: serde::Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Object(Vec::with_capacity(16)))
    }
}

impl<'a> Visitor<'a> for Object<'a> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(mut self, mut map: M) -> Result<Self, M::Error> {
        while let Some(field) = map.next_entry()? {
            self.0.push(field);
        }
        Ok(self)
    }
}

/// Strings lose their quotes, unless they could then be taken for another value.
fn write_cell(value: &str, out: &mut Vec<u8>) {
    if value.starts_with('"')
        && let Ok(Name(text)) = serde_json::from_str(value)
        && !reads_as_json(&text)
    {
        return out.extend_from_slice(text.as_bytes());
    }
    write_canonical(value, 0, out);
}

fn reads_as_json(text: &str) -> bool {
    match text.trim_ascii().as_bytes() {
        [] | b"true" | b"false" | b"null" | [b'"' | b'[' | b'{', ..] => true,
        [b'-' | b'0'..=b'9', ..] => serde_json::from_str::<IgnoredAny>(text).is_ok(),
        _ => false,
    }
}

fn write_canonical(value: &str, depth: usize, out: &mut Vec<u8>) {
    let first = value.bytes().next().filter(|_| depth < MAX_DEPTH);
    if first == Some(b'{')
        && let Ok(fields) = serde_json::from_str::<BTreeMap<String, &RawValue>>(value)
    {
        out.push(b'{');
        for (position, (name, value)) in fields.iter().enumerate() {
            out.extend_from_slice(if position > 0 { b"," } else { b"" });
            write_string(name, out);
            out.push(b':');
            write_canonical(value.get(), depth + 1, out);
        }
        out.push(b'}');
    } else if first == Some(b'[')
        && let Ok(items) = serde_json::from_str::<Vec<&RawValue>>(value)
    {
        out.push(b'[');
        for (position, item) in items.iter().enumerate() {
            out.extend_from_slice(if position > 0 { b"," } else { b"" });
            write_canonical(item.get(), depth + 1, out);
        }
        out.push(b']');
    } else if first == Some(b'"')
        && value.contains('\\')
        && let Ok(text) = serde_json::from_str::<String>(value)
    {
        write_string(&text, out);
    } else {
        out.extend_from_slice(value.as_bytes());
    }
}

pub fn write_string(text: &str, out: &mut Vec<u8>) {
    out.extend_from_slice(serde_json::Value::from(text).to_string().as_bytes());
}
