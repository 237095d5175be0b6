//! Parses the stream that `git fast-export` writes.
//!
//! File contents go to a [`Spool`] as they arrive, so no length in the stream sizes an allocation.

use std::fs::File;
use std::io::{self, BufRead, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use bstr::ByteSlice;

use crate::error::{Error, Result};
use crate::text::quote;

const MAX_LINE_BYTES: u64 = 1 << 20;
const MAX_MESSAGE_BYTES: u64 = 16 << 20;

/// Holds contents until a commit says which path they belong to.
pub struct Spool {
    file: File,
    len: u64,
}

impl Spool {
    pub fn new(file: File) -> Self {
        Self { file, len: 0 }
    }

    /// Forgets everything spooled so far.
    pub fn clear(&mut self) {
        self.len = 0;
    }

    pub fn read(&mut self, span: &Range<u64>) -> io::Result<impl Read> {
        self.file.seek(SeekFrom::Start(span.start))?;
        Ok((&mut self.file).take(span.end - span.start))
    }
}

/// `:12`, a Git object id or the name of a ref.
pub type Name = Vec<u8>;

#[derive(Debug, PartialEq)]
pub enum Command {
    /// Contents, and the names by which commits may ask for them.
    Blob {
        names: Vec<Name>,
        span: Range<u64>,
    },
    Commit(Box<GitCommit>),
    /// Sets a ref or mark to `target`, or clears it. An annotated tag becomes one of these.
    Point {
        names: Vec<Name>,
        target: Option<Name>,
    },
}

#[derive(Debug, Default, PartialEq)]
pub struct GitCommit {
    pub branch: Name,
    pub mark: Option<Name>,
    pub git_id: Option<Name>,
    pub author: Signature,
    pub message: Vec<u8>,
    pub encoding: Option<Vec<u8>>,
    pub from: Option<Name>,
    pub merges: Vec<Name>,
    pub edits: Vec<Edit>,
}

#[derive(Debug, Default, PartialEq)]
pub struct Signature {
    pub who: Vec<u8>,
    pub time: i64,
    pub utc_offset_minutes: i16,
}

#[derive(Debug, PartialEq)]
pub enum Edit {
    Set {
        path: Vec<u8>,
        mode: u32,
        contents: Contents,
    },
    Delete(Vec<u8>),
    Copy {
        from: Vec<u8>,
        to: Vec<u8>,
        keep: bool,
    },
    DeleteAll,
}

#[derive(Debug, PartialEq)]
pub enum Contents {
    Named(Name),
    Inline(Range<u64>),
}

pub struct Parser<R> {
    input: R,
    pub spool: Spool,
    /// A line that was read and not used yet.
    ahead: Option<Vec<u8>>,
    /// Bytes read so far.
    offset: u64,
    /// The stream promised to end with `done`.
    needs_done: bool,
}

impl<R: BufRead> Parser<R> {
    pub fn new(input: R, spool: Spool) -> Self {
        Self {
            input,
            spool,
            ahead: None,
            offset: 0,
            needs_done: false,
        }
    }

    /// The next command, or `None` at the end of the stream.
    pub fn next_command(&mut self) -> Result<Option<Command>> {
        while let Some(line) = self.line()? {
            let (word, rest) = line.split_once_str(" ").unwrap_or((&line, b""));
            return Ok(Some(match word {
                b"done" => return Ok(None),
                b"" | b"progress" | b"checkpoint" | b"option" | b"feature" => {
                    self.needs_done |= line == b"feature done";
                    continue;
                }
                b"blob" => {
                    let names = [self.field("mark")?, self.field("original-oid")?];
                    Command::Blob {
                        names: names.into_iter().flatten().collect(),
                        span: self.spool_data()?,
                    }
                }
                b"commit" => Command::Commit(Box::new(self.commit(rest)?)),
                b"reset" => Command::Point {
                    names: vec![rest.into()],
                    target: self.field("from")?,
                },
                b"alias" => Command::Point {
                    names: vec![self.required("mark")?],
                    target: Some(self.required("to")?),
                },
                b"tag" => {
                    let mut names = vec![[b"refs/tags/", rest].concat()];
                    names.extend(self.field("mark")?);
                    let target = Some(self.required("from")?);
                    self.field("original-oid")?;
                    self.field("tagger")?;
                    self.message()?;
                    Command::Point { names, target }
                }
                _ => return Err(self.unexpected(&line)),
            }));
        }
        if self.needs_done {
            Err(self.cut_short())
        } else {
            Ok(None)
        }
    }

    fn commit(&mut self, branch: &[u8]) -> Result<GitCommit> {
        let (mark, git_id) = (self.field("mark")?, self.field("original-oid")?);
        let (author, committer) = (self.field("author")?, self.required("committer")?);
        let author = author.unwrap_or(committer);
        let mut commit = GitCommit {
            branch: branch.into(),
            mark,
            git_id,
            author: signature(&author).ok_or_else(|| self.unexpected(&author))?,
            ..GitCommit::default()
        };
        while self.field("gpgsig")?.is_some() {
            self.message()?;
        }
        commit.encoding = self.field("encoding")?;
        commit.message = self.message()?;
        commit.from = self.field("from")?;
        while let Some(parent) = self.field("merge")? {
            commit.merges.push(parent);
        }
        while let Some(line) = self.line()? {
            let edit = match &line[..] {
                b"deleteall" => Some(Edit::DeleteAll),
                [b'D', b' ', path @ ..] => whole_path(path).map(Edit::Delete),
                [kind @ (b'C' | b'R'), b' ', paths @ ..] => {
                    two_paths(paths).map(|(from, to)| Edit::Copy {
                        from,
                        to,
                        keep: *kind == b'C',
                    })
                }
                [b'M', b' ', rest @ ..] => self.modify(rest)?,
                [b'N', b' ', rest @ ..] => {
                    if rest.starts_with(b"inline ") {
                        self.message()?;
                    }
                    continue;
                }
                _ => {
                    self.ahead = Some(line);
                    break;
                }
            };
            commit
                .edits
                .push(edit.ok_or_else(|| self.unexpected(&line))?);
        }
        Ok(commit)
    }

    fn modify(&mut self, arguments: &[u8]) -> Result<Option<Edit>> {
        let words: Vec<&[u8]> = arguments.splitn_str(3, " ").collect();
        let [mode, name, path] = words[..] else {
            return Ok(None);
        };
        let contents = match name {
            b"inline" => Contents::Inline(self.spool_data()?),
            _ => Contents::Named(name.into()),
        };
        let mode = mode
            .to_str()
            .ok()
            .and_then(|mode| u32::from_str_radix(mode, 8).ok());
        Ok(mode.zip(whole_path(path)).map(|(mode, path)| Edit::Set {
            path,
            mode,
            contents,
        }))
    }

    /// The next line that is no comment, without its line end.
    fn line(&mut self) -> Result<Option<Vec<u8>>> {
        let mut line = self.ahead.take();
        while line.as_ref().is_none_or(|line| line.starts_with(b"#")) {
            line = self.raw_line()?;
            if line.is_none() {
                break;
            }
        }
        Ok(line)
    }

    fn raw_line(&mut self) -> Result<Option<Vec<u8>>> {
        let mut line = Vec::new();
        let length = (&mut self.input)
            .take(MAX_LINE_BYTES)
            .read_until(b'\n', &mut line)?;
        self.offset += length as u64;
        match line.pop() {
            None => Ok(None),
            Some(b'\n') => Ok(Some(line)),
            Some(_) if length as u64 == MAX_LINE_BYTES => Err(self.unexpected(&line)),
            Some(_) => Err(self.cut_short()),
        }
    }

    /// The value of the next line, if that starts with `word`.
    fn field(&mut self, word: &str) -> Result<Option<Vec<u8>>> {
        self.ahead = self.line()?;
        let value = self
            .ahead
            .as_ref()
            .and_then(|line| line.strip_prefix(word.as_bytes())?.strip_prefix(b" "));
        let value = value.map(<[u8]>::to_vec);
        if value.is_some() {
            self.ahead = None;
        }
        Ok(value)
    }

    fn required(&mut self, word: &str) -> Result<Vec<u8>> {
        self.field(word)?.ok_or_else(|| match &self.ahead {
            Some(line) => self.unexpected(line),
            None => self.cut_short(),
        })
    }

    fn message(&mut self) -> Result<Vec<u8>> {
        let mut message = Vec::new();
        self.data(&mut message, MAX_MESSAGE_BYTES)?;
        Ok(message)
    }

    fn spool_data(&mut self) -> Result<Range<u64>> {
        let mut file = self.spool.file.try_clone()?;
        let start = file.seek(SeekFrom::Start(self.spool.len))?;
        self.spool.len += self.data(&mut file, u64::MAX)?;
        Ok(start..self.spool.len)
    }

    /// Copies a `data` block of at most `limit` bytes to `out`, and returns its length.
    fn data(&mut self, out: &mut dyn Write, limit: u64) -> Result<u64> {
        let header = self.required("data")?;
        let too_long = || Error::unsupported("a message in the stream is longer than 16 MiB");
        let mut length = 0;
        if let Some(terminator) = header.strip_prefix(b"<<") {
            while let line = self.raw_line()?.ok_or_else(|| self.cut_short())?
                && line != terminator
            {
                length += line.len() as u64 + 1;
                if length > limit {
                    return Err(too_long());
                }
                out.write_all(&[&line[..], b"\n"].concat())?;
            }
        } else {
            length = number(&header).ok_or_else(|| self.unexpected(&header))?;
            if length > limit {
                return Err(too_long());
            }
            let mut data = (&mut self.input).take(length);
            while let chunk @ [_, ..] = data.fill_buf()? {
                out.write_all(chunk)?;
                let copied = chunk.len();
                data.consume(copied);
            }
            let missing = data.limit();
            self.offset += length - missing;
            if missing > 0 {
                return Err(self.cut_short());
            }
        }
        if self.input.fill_buf()?.first() == Some(&b'\n') {
            self.input.consume(1);
            self.offset += 1;
        }
        Ok(length)
    }

    fn unexpected(&self, line: &[u8]) -> Error {
        let shown = quote(&line[..line.len().min(60)]);
        Error::invalid(format!(
            "the stream cannot be read before byte {}: unexpected `{shown}`",
            self.offset
        ))
        .with_hint(
            "give a Git repository or bundle, or pipe in the output of `git fast-export --all`",
        )
    }

    fn cut_short(&self) -> Error {
        Error::invalid(format!("the stream is cut short at byte {}", self.offset))
            .with_hint("export it again; no branch or tag was changed")
    }
}

fn number<T: std::str::FromStr>(digits: &[u8]) -> Option<T> {
    digits.to_str().ok()?.parse().ok()
}

/// Reads `Name <address> 1700000000 +0100`.
fn signature(line: &[u8]) -> Option<Signature> {
    let (rest, zone) = line.rsplit_once_str(" ")?;
    let (who, time) = rest.rsplit_once_str(" ")?;
    // Old repositories hold impossible zones, which say nothing of the moment itself.
    let zone = number::<i16>(zone)
        .filter(|zone| zone.unsigned_abs() < 2400)
        .unwrap_or(0);
    Some(Signature {
        who: who.trim_ascii().into(),
        time: number(time)?,
        utc_offset_minutes: zone / 100 * 60 + zone % 100,
    })
}

fn whole_path(text: &[u8]) -> Option<Vec<u8>> {
    match text {
        [b'"', ..] => unquote(text)
            .filter(|(_, rest)| rest.is_empty())
            .map(|(path, _)| path),
        _ => Some(text.into()),
    }
}

fn two_paths(text: &[u8]) -> Option<(Vec<u8>, Vec<u8>)> {
    let (first, rest) = match text {
        [b'"', ..] => unquote(text)?,
        _ => text
            .find_byte(b' ')
            .map(|space| (text[..space].to_vec(), &text[space..]))?,
    };
    Some((first, whole_path(rest.strip_prefix(b" ")?)?))
}

/// Reads a name in C quotes, and returns what follows it.
fn unquote(text: &[u8]) -> Option<(Vec<u8>, &[u8])> {
    let (mut name, mut rest) = (Vec::new(), &text[1..]);
    loop {
        let (byte, length) = match *rest {
            [b'"', ..] => return Some((name, &rest[1..])),
            [
                b'\\',
                high @ b'0'..=b'3',
                middle @ b'0'..=b'7',
                low @ b'0'..=b'7',
                ..,
            ] => ((high & 7) << 6 | (middle & 7) << 3 | low & 7, 4),
            [b'\\', letter, ..] => (
                b"\x07\x08\x0c\n\r\t\x0b\"\\"[b"abfnrtv\"\\".find_byte(letter)?],
                2,
            ),
            [byte, ..] => (byte, 1),
            [] => return None,
        };
        name.push(byte);
        rest = &rest[length..];
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STREAM: &[u8] = b"feature done\nblob\nmark :1\ndata 3\nabc\n# note\n\
        commit refs/heads/main\nmark :2\nauthor A <a@x> 5 -0330\ncommitter C <c@x> 9 +0000\n\
        data <<END\nhello\nEND\nfrom :7\nmerge :8\nM 100755 :1 \"a\\303\\251\\n\\\"\"\n\
        M 644 inline b c\ndata 2\nxy\nR \"b c\" d e\nD f\n\n\
        tag v1\nfrom :2\ntagger T <t@x> 1 +0000\ndata 0\ndone\n";

    fn parse(stream: &[u8]) -> Result<Vec<Command>> {
        let mut parser = Parser::new(stream, Spool::new(tempfile::tempfile()?));
        std::iter::from_fn(|| parser.next_command().transpose()).collect()
    }

    #[test]
    fn every_command_is_read() {
        let commit = GitCommit {
            branch: "refs/heads/main".into(),
            mark: Some(":2".into()),
            author: Signature {
                who: "A <a@x>".into(),
                time: 5,
                utc_offset_minutes: -210,
            },
            message: "hello\n".into(),
            from: Some(":7".into()),
            merges: vec![":8".into()],
            edits: vec![
                Edit::Set {
                    path: "aé\n\"".into(),
                    mode: 0o100755,
                    contents: Contents::Named(":1".into()),
                },
                Edit::Set {
                    path: "b c".into(),
                    mode: 0o644,
                    contents: Contents::Inline(3..5),
                },
                Edit::Copy {
                    from: "b c".into(),
                    to: "d e".into(),
                    keep: false,
                },
                Edit::Delete("f".into()),
            ],
            ..GitCommit::default()
        };
        let expected = [
            Command::Blob {
                names: vec![":1".into()],
                span: 0..3,
            },
            Command::Commit(Box::new(commit)),
            Command::Point {
                names: vec!["refs/tags/v1".into()],
                target: Some(":2".into()),
            },
        ];
        assert_eq!(parse(STREAM).unwrap(), expected);
    }

    #[test]
    fn a_cut_stream_is_refused_and_a_garbled_one_never_panics() {
        for length in 1..STREAM.len() {
            assert!(parse(&STREAM[..length]).is_err(), "{length}");
        }
        assert!(parse(b"blob\ndata 18446744073709551615\nx").is_err());
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let mut garbled = STREAM.to_vec();
            garbled[random.usize(..STREAM.len())] = STREAM[random.usize(..STREAM.len())];
            let _ = parse(&garbled);
        }
    }
}
