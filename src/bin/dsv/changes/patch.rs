//! Prints a text diff with Git's headers, which `patch -p1` and `git apply` both accept.
//!
//! In a pipe the bytes are exact. On a terminal, or in colour, control characters are escaped.

use std::io::{self, BufRead, IsTerminal, Write};

use anstream::{AutoStream, ColorChoice};
use anstyle::{AnsiColor, Style};
use dsv::text::{printable, quote};
use dsv::{FileChange, Mode, Node, RepoPath, TextDiff};

use crate::terminal::{BOLD, GREEN, RED};
use crate::{Outcome, Session};

/// A patch cannot turn a file into a link or folder, so that becomes a deletion and an addition.
pub fn steps(change: &FileChange) -> Vec<FileChange> {
    let kind = |node: Node| {
        if node.mode == Mode::Executable {
            Mode::File
        } else {
            node.mode
        }
    };
    let mut steps = vec![change.clone()];
    if change
        .old
        .zip(change.new)
        .is_some_and(|(old, new)| kind(old) != kind(new))
    {
        steps.push(change.clone());
        (steps[0].new, steps[1].old) = (None, None);
    }
    steps
}

pub fn print(change: &FileChange, text: Option<TextDiff>, session: &mut Session) -> Outcome {
    let text = text.filter(|text| text.lines_added + text.lines_removed > 0);
    for line in header(change, text.is_some()) {
        writeln!(session.out, "{BOLD}{line}{BOLD:#}")?;
    }
    let Some(mut hunks) = text.map(TextDiff::into_hunks) else {
        return Ok(());
    };
    let stdout = io::stdout();
    if !stdout.is_terminal() && AutoStream::choice(&stdout) == ColorChoice::Never {
        session.out.flush()?;
        return Ok(io::copy(&mut hunks, &mut stdout.lock()).map(drop)?);
    }
    for line in hunks.split(b'\n') {
        let line = line?;
        let (style, shown) = match line.first() {
            Some(b'+') => (GREEN, &line[..]),
            Some(b'-') => (RED, &line[..]),
            Some(b'@') => (AnsiColor::Cyan.on_default(), &line[..]),
            _ => (Style::new(), line.strip_suffix(b"\r").unwrap_or(&line)),
        };
        writeln!(
            session.out,
            "{style}{}{style:#}",
            printable(&String::from_utf8_lossy(shown))
        )?;
    }
    Ok(())
}

fn header(change: &FileChange, has_hunks: bool) -> Vec<String> {
    let old_path = change.renamed_from.as_ref().unwrap_or(&change.path);
    let name =
        |prefix: &str, path: &RepoPath| match quote(&[prefix.as_bytes(), path.as_bytes()].concat())
        {
            name if name.contains(' ') && !name.starts_with('"') => format!("\"{name}\""),
            name => name.into_owned(),
        };
    let mode = |node: Node| match node.mode {
        Mode::Executable => "100755",
        Mode::Link => "120000",
        _ => "100644",
    };
    let mut lines = vec![format!(
        "diff --git {} {}",
        name("a/", old_path),
        name("b/", &change.path)
    )];
    match (change.old, change.new) {
        (None, Some(new)) => lines.push(format!("new file mode {}", mode(new))),
        (Some(old), None) => {
            lines.push(format!("deleted file mode {}", mode(old)));
            // `patch` deletes an empty file only when told, by Git's id for no bytes, that it is one.
            lines.extend((old.size == 0).then(|| "index e69de29..0000000".into()));
        }
        (Some(old), Some(new)) if old.mode != new.mode => lines.extend([
            format!("old mode {}", mode(old)),
            format!("new mode {}", mode(new)),
        ]),
        (Some(old), Some(new)) if old.mode == Mode::Link => lines.push(format!(
            "index {}..{} {}",
            old.id.short(),
            new.id.short(),
            mode(new)
        )),
        _ => {}
    }
    if change.renamed_from.is_some() {
        lines.extend([
            format!("rename from {}", name("", old_path)),
            format!("rename to {}", name("", &change.path)),
        ]);
    }
    if has_hunks {
        lines.push(format!(
            "--- {}",
            change
                .old
                .map_or("/dev/null".into(), |_| name("a/", old_path))
        ));
        lines.push(format!(
            "+++ {}",
            change
                .new
                .map_or("/dev/null".into(), |_| name("b/", &change.path))
        ));
    }
    lines
}
