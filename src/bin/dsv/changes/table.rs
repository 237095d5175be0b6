//! Prints a table diff for people: one line a row, whatever its cells hold.

use std::io::{self, Write};

use dsv::TableDiff;
use dsv::text::printable;

use super::count;
use crate::terminal::{GREEN, RED, YELLOW};

pub fn summary(diff: &TableDiff) -> String {
    if diff.old_columns.is_empty() || diff.new_columns.is_empty() {
        let (rows, columns) = (
            diff.rows_added + diff.rows_removed,
            diff.old_columns.len() + diff.new_columns.len(),
        );
        let emptied = if diff.new_columns.is_empty() {
            "had "
        } else {
            ""
        };
        return format!(
            "{emptied}{} in {}",
            count(rows, "row"),
            count(columns as u64, "column")
        );
    }
    let mut parts = vec![
        match [diff.rows_added, diff.rows_removed, diff.rows_changed] {
            [0, 0, 0] => "no rows changed".into(),
            [added, removed, changed] => format!(
                "{} added, {removed} removed, {changed} changed",
                count(added, "row")
            ),
        },
    ];
    for (columns, what) in [
        (&diff.columns_added, "added"),
        (&diff.columns_removed, "removed"),
    ] {
        parts.extend(
            (!columns.is_empty())
                .then(|| format!("{} {what}", count(columns.len() as u64, "column"))),
        );
    }
    let key = match (&diff.key[..], diff.key_guessed) {
        ([], _) => "no key found, so whole rows are compared".into(),
        (key, true) => format!("guessed key: {}", list(key, ", ")),
        (key, false) => format!("key: {}", list(key, ", ")),
    };
    format!("{} ({key})", parts.join("; "))
}

pub fn print(diff: &TableDiff, out: &mut impl Write) -> io::Result<()> {
    for note in &diff.notes {
        writeln!(out, "  {YELLOW}note:{YELLOW:#} {}", escape(note))?;
    }
    if !diff.old_columns.is_empty() && !diff.new_columns.is_empty() {
        for (columns, what, style) in [
            (&diff.columns_removed, "removed", RED),
            (&diff.columns_added, "added", GREEN),
        ] {
            if !columns.is_empty() {
                writeln!(
                    out,
                    "  columns {what}: {style}{}{style:#}",
                    list(columns, ", ")
                )?;
            }
        }
    }
    for row in &diff.changed {
        let key: Vec<String> = diff
            .key
            .iter()
            .zip(&row.key)
            .map(|(name, value)| format!("{}={}", cell(name), cell(value)))
            .collect();
        let value = |value: &str| {
            if value.is_empty() {
                "(empty)".into()
            } else {
                cell(value)
            }
        };
        let cells = row.cells.iter().map(|change| {
            format!(
                "{}: {RED}{}{RED:#} -> {GREEN}{}{GREEN:#}",
                cell(&change.column),
                value(&change.old),
                value(&change.new)
            )
        });
        writeln!(
            out,
            "{YELLOW}~ {}{YELLOW:#}  {}",
            key.join(", "),
            cells.collect::<Vec<_>>().join(", ")
        )?;
    }
    print_rest(diff.rows_changed, diff.changed.len(), "changed", out)?;
    let sides = [
        (
            '-',
            RED,
            &diff.old_columns,
            &diff.removed,
            diff.rows_removed,
            "removed",
        ),
        (
            '+',
            GREEN,
            &diff.new_columns,
            &diff.added,
            diff.rows_added,
            "added",
        ),
    ];
    let mut header = None;
    for (mark, style, columns, rows, total, what) in sides {
        if !rows.is_empty() && header.replace(columns) != Some(columns) {
            writeln!(out, "  {}", list(columns, ","))?;
        }
        for row in rows {
            writeln!(out, "{style}{mark} {}{style:#}", list(&row.cells, ","))?;
        }
        print_rest(total, rows.len(), what, out)?;
    }
    Ok(())
}

fn print_rest(total: u64, listed: usize, what: &str, out: &mut impl Write) -> io::Result<()> {
    match total - listed as u64 {
        0 => Ok(()),
        more => writeln!(
            out,
            "  and {} (--all-rows lists them)",
            count(more, &format!("more {what} row"))
        ),
    }
}

fn list(cells: &[String], separator: &str) -> String {
    cells
        .iter()
        .map(|text| cell(text))
        .collect::<Vec<_>>()
        .join(separator)
}

/// In quotes if a comma or a space at either end would otherwise be lost on the reader.
fn cell(text: &str) -> String {
    match text.contains(',') || text.trim() != text {
        true => format!("\"{}\"", escape(text)),
        false => escape(text),
    }
}

fn escape(text: &str) -> String {
    printable(text).replace('\n', "\\n").replace('\t', "\\t")
}
