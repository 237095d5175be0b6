//! A small HTTP server and client, and what the tests make of them: a static site, a stand-in for
//! S3, and a relay. A [`Fault`] wraps any of them.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

/// A request or a reply. Header names are in lower case.
#[derive(Clone, Default)]
pub struct Message {
    pub line: String,
    pub headers: BTreeMap<String, String>,
    pub body: Vec<u8>,
}

impl Message {
    pub fn request(method: &str, path: &str, body: &[u8]) -> Self {
        Self::new(format!("{method} {path} HTTP/1.1"), body).with("host", "127.0.0.1")
    }

    pub fn reply(status: u16, body: &[u8]) -> Self {
        Self::new(format!("HTTP/1.1 {status} -"), body)
    }

    fn new(line: String, body: &[u8]) -> Self {
        let (headers, body) = (BTreeMap::new(), body.to_vec());
        let len = body.len();
        Self {
            line,
            headers,
            body,
        }
        .with("content-length", len)
    }

    pub fn with(mut self, name: &str, value: impl ToString) -> Self {
        self.headers.insert(name.into(), value.to_string());
        self
    }

    /// A request's path, or a reply's status.
    fn second_word(&self) -> &str {
        self.line.split(' ').nth(1).unwrap_or_default()
    }

    pub fn status(&self) -> u16 {
        self.second_word().parse().unwrap()
    }

    pub fn is(&self, method: &str, path_part: &str) -> bool {
        self.line.starts_with(method) && self.second_word().contains(path_part)
    }

    fn read(stream: &TcpStream, is_reply: bool) -> Option<Self> {
        let mut reader = BufReader::new(stream);
        let mut lines = (&mut reader)
            .lines()
            .map_while(Result::ok)
            .take_while(|line| !line.is_empty());
        let line = lines.next()?;
        let header = |line: String| {
            line.split_once(':')
                .map(|(name, value)| (name.to_lowercase(), value.trim().to_owned()))
        };
        let headers: BTreeMap<_, _> = lines.filter_map(header).collect();
        let len = headers
            .get("content-length")
            .map_or(0, |len| len.parse().unwrap());
        let mut body = Vec::new();
        reader
            .take(if is_reply { u64::MAX } else { len })
            .read_to_end(&mut body)
            .ok()?;
        Some(Self {
            line,
            headers,
            body,
        })
    }

    fn write(self, mut stream: &TcpStream) {
        let Self {
            line,
            headers,
            body,
        } = self.with("connection", "close");
        let headers: String = headers
            .iter()
            .map(|(name, value)| format!("{name}: {value}\r\n"))
            .collect();
        let _ = stream.write_all(format!("{line}\r\n{headers}\r\n").as_bytes());
        let _ = stream.write_all(&body);
    }

    /// Sends this request to a port on loopback.
    pub fn send(self, port: u16) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
        self.write(&stream);
        Self::read(&stream, true).unwrap()
    }
}

pub type Handler = dyn Fn(&Message) -> Message + Send + Sync;
/// Is given a request and the server behind it. `None` drops the connection without a reply.
pub type Fault = dyn Fn(&Message, &Handler) -> Option<Message> + Send + Sync;

#[derive(Default)]
struct Shared {
    fault: Mutex<Option<Arc<Fault>>>,
    /// Each request's first line, with the lengths of its body and its reply's.
    log: Mutex<Vec<(String, usize, usize)>>,
    is_stopped: AtomicBool,
}

pub struct Web {
    pub port: u16,
    shared: Arc<Shared>,
}

#[derive(Debug)]
pub struct Counted {
    pub requests: usize,
    pub up: usize,
    pub down: usize,
}

impl Web {
    pub fn start(handler: impl Fn(&Message) -> Message + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let web = Self {
            port: listener.local_addr().unwrap().port(),
            shared: Arc::default(),
        };
        let (shared, handler) = (web.shared.clone(), Arc::new(handler));
        std::thread::spawn(move || {
            for stream in listener
                .incoming()
                .flatten()
                .take_while(|_| !shared.is_stopped.load(Ordering::SeqCst))
            {
                let (shared, handler) = (shared.clone(), handler.clone());
                std::thread::spawn(move || {
                    let request = Message::read(&stream, false)?;
                    let fault = shared.fault.lock().unwrap().clone();
                    let reply = fault.map_or_else(
                        || Some(handler(&request)),
                        |fault| fault(&request, &*handler),
                    )?;
                    shared.log.lock().unwrap().push((
                        request.line,
                        request.body.len(),
                        reply.body.len(),
                    ));
                    reply.write(&stream);
                    Some(())
                });
            }
        });
        web
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    pub fn inject(
        &self,
        fault: impl Fn(&Message, &Handler) -> Option<Message> + Send + Sync + 'static,
    ) {
        *self.shared.fault.lock().unwrap() = Some(Arc::new(fault));
    }

    pub fn heal(&self) {
        *self.shared.fault.lock().unwrap() = None;
    }

    /// What was answered since the last count.
    pub fn count(&self) -> Counted {
        let log = std::mem::take(&mut *self.shared.log.lock().unwrap());
        Counted {
            requests: log.len(),
            up: log.iter().map(|entry| entry.1).sum(),
            down: log.iter().map(|entry| entry.2).sum(),
        }
    }
}

impl Drop for Web {
    fn drop(&mut self) {
        self.shared.is_stopped.store(true, Ordering::SeqCst);
        let _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}

fn file_reply(request: &Message, file: &[u8]) -> Message {
    let range = request
        .headers
        .get("range")
        .and_then(|range| range.strip_prefix("bytes=")?.split_once('-'));
    match range.map(|(first, last)| {
        (
            first.parse::<usize>().unwrap(),
            last.parse::<usize>().unwrap(),
        )
    }) {
        _ if request.is("HEAD", "") => Message::reply(200, b"").with("content-length", file.len()),
        Some((first, last)) if last < file.len() => Message::reply(206, &file[first..=last]).with(
            "content-range",
            format!("bytes {first}-{last}/{}", file.len()),
        ),
        Some(_) => Message::reply(416, b""),
        None => Message::reply(200, file),
    }
}

/// Serves files and ranges of them, and lists nothing.
pub fn static_site(folder: PathBuf) -> Web {
    Web::start(
        move |request| match std::fs::read(folder.join(&request.second_word()[1..])) {
            _ if !request.is("GET", "") => Message::reply(405, b""),
            Ok(file) => file_reply(request, &file),
            Err(_) => Message::reply(404, b"<html>Not found</html>"),
        },
    )
}

pub fn relay(port: u16) -> Web {
    Web::start(move |request| request.clone().send(port))
}

/// What dsv uses of S3, so that it is tested where no real server is installed.
pub fn stand_in_for_s3() -> Web {
    let files = Mutex::new(BTreeMap::<String, (String, Vec<u8>)>::new());
    Web::start(move |request| {
        let mut files = files.lock().unwrap();
        let target = request.second_word().replace("%2F", "/");
        let (path, query) = target.split_once('?').unwrap_or((&target, ""));
        let key = path.splitn(3, '/').nth(2).unwrap_or_default().to_owned();
        let (tag, header) = (files.get(&key).map(|file| &file.0), |name| {
            request.headers.get(name)
        });
        if !query.is_empty() {
            let option = |name| {
                query
                    .split('&')
                    .find_map(|option| option.strip_prefix(name))
                    .unwrap_or_default()
            };
            let mut keys = files.keys().filter(|key| {
                key.starts_with(option("prefix=")) && key.as_str() > option("continuation-token=")
            });
            // One key a page.
            let page = keys.next().map(|key| {
                format!("<Contents><Key>{key}</Key><Size>1</Size><LastModified>2024-05-01T00:00:00Z</LastModified></Contents><NextContinuationToken>{key}</NextContinuationToken>")
            });
            Message::reply(
                200,
                format!(
                    "<ListBucketResult>{}</ListBucketResult>",
                    page.unwrap_or_default()
                )
                .as_bytes(),
            )
        } else if request.is("PUT", "") {
            if header("if-none-match").and(tag).is_some()
                || header("if-match").is_some_and(|wanted| Some(wanted) != tag)
            {
                return Message::reply(412, b"<Error><Code>PreconditionFailed</Code></Error>");
            }
            let tag = format!("\"{}\"", dsv::Id::of(&request.body));
            files.insert(key, (tag.clone(), request.body.clone()));
            Message::reply(200, b"").with("etag", tag)
        } else if request.is("DELETE", "") {
            files.remove(&key);
            Message::reply(204, b"")
        } else if let Some((tag, file)) = files.get(&key) {
            file_reply(request, file)
                .with("etag", tag)
                .with("last-modified", "Wed, 01 May 2024 00:00:00 GMT")
        } else {
            Message::reply(404, b"<Error><Code>NoSuchKey</Code></Error>")
        }
    })
}
