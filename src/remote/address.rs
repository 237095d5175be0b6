//! Where a remote is. An address never holds a secret, so it can be stored and shown.

use std::fmt;
use std::path::{Path, PathBuf};

use reqwest::Url;

use crate::error::{Error, IoContext, Result};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Address {
    Folder(PathBuf),
    /// Its path ends with a slash.
    Http(Url),
    S3(Bucket),
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Bucket {
    pub name: String,
    pub prefix: String,
    pub endpoint: Option<String>,
    pub region: Option<String>,
}

impl Address {
    /// A relative path starts at `base`. No error repeats `text`, which may hold a password.
    pub fn parse(text: &str, base: &Path) -> Result<Self> {
        if text.is_empty() || text.contains(char::is_control) {
            return Err(unusable("it is empty or holds a control character"));
        }
        let Some((scheme, rest)) = text.split_once("://") else {
            if text
                .split('/')
                .next()
                .is_some_and(|host| host.contains('@') && host.contains(':'))
            {
                return Err(unusable("dsv does not speak SSH"));
            }
            return folder(&base.join(text));
        };
        match &*scheme.to_ascii_lowercase() {
            "file" => {
                let path = Url::parse(text)
                    .ok()
                    .and_then(|url| url.to_file_path().ok());
                folder(&path.ok_or_else(|| unusable("it is not of the form file:///path"))?)
            }
            "http" | "https" => {
                let mut url = web_url(text)?;
                url.set_path(&format!("{}/", url.path().trim_end_matches('/')));
                Ok(Self::Http(url))
            }
            "s3" => Bucket::parse(rest).map(Self::S3),
            _ => Err(unusable("its scheme is not one that dsv speaks")),
        }
    }
}

impl Bucket {
    fn parse(text: &str) -> Result<Self> {
        let (place, query) = text.split_once('?').unwrap_or((text, ""));
        let (name, prefix) = place.split_once('/').unwrap_or((place, ""));
        if name.contains(['@', ':']) {
            return Err(holds_a_secret());
        }
        let is_plain = |word: &str| {
            let allowed = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
            !word.is_empty() && word.chars().all(allowed)
        };
        let prefix = prefix.trim_matches('/');
        if !is_plain(name) || object_store::path::Path::parse(prefix).is_err() {
            return Err(unusable("it is not of the form s3://BUCKET/PREFIX"));
        }
        let mut bucket = Self {
            name: name.into(),
            prefix: prefix.into(),
            endpoint: None,
            region: None,
        };
        for option in query.split('&').filter(|option| !option.is_empty()) {
            match option.split_once('=') {
                Some(("region", region)) if is_plain(region) => bucket.region = Some(region.into()),
                Some(("endpoint", endpoint)) => {
                    bucket.endpoint =
                        Some(web_url(endpoint)?.as_str().trim_end_matches('/').into());
                }
                _ => {
                    return Err(unusable(
                        "its only options are endpoint=URL and region=NAME",
                    ));
                }
            }
        }
        Ok(bucket)
    }
}

fn folder(path: &Path) -> Result<Address> {
    let absolute = std::path::absolute(path).cannot("resolve", path)?;
    // Without `..`, so that the address outlives the folder that it was given in.
    let resolved = absolute.ancestors().find_map(|outer| {
        let below = absolute.strip_prefix(outer).ok()?;
        Some(
            outer
                .canonicalize()
                .ok()?
                .join(below)
                .components()
                .collect(),
        )
    });
    match resolved.unwrap_or(absolute) {
        path if path.to_str().is_some() => Ok(Address::Folder(path)),
        _ => Err(unusable("its path is not UTF-8")),
    }
}

pub(super) fn web_url(text: &str) -> Result<Url> {
    let url = Url::parse(text).map_err(|cause| unusable(&cause.to_string()))?;
    if !url.username().is_empty() || url.password().is_some() || url.query().is_some() {
        return Err(holds_a_secret());
    }
    if !matches!(url.scheme(), "http" | "https") || url.fragment().is_some() {
        return Err(unusable("it is not a plain http:// or https:// URL"));
    }
    Ok(url)
}

/// Whether a host name, as a URL spells it, can only mean this machine.
pub(super) fn is_loopback(host: &str) -> bool {
    let address = host.trim_matches(['[', ']']).parse::<std::net::IpAddr>();
    host.eq_ignore_ascii_case("localhost") || address.is_ok_and(|address| address.is_loopback())
}

fn unusable(why: &str) -> Error {
    Error::invalid(format!("that is not a remote's URL: {why}"))
        .with_hint("give a folder, s3://BUCKET/PREFIX, or an http:// or https:// URL")
}

fn holds_a_secret() -> Error {
    Error::invalid(
        "a remote's URL cannot hold a user name, password or query, since it is stored and shown",
    )
    .with_hint("put a token in DSV_TOKEN, or keys in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Folder(path) => path.display().fmt(f),
            Self::Http(url) => f.write_str(url.as_str().trim_end_matches('/')),
            Self::S3(bucket) => {
                write!(f, "s3://{}/{}", bucket.name, bucket.prefix)?;
                let options = [("endpoint", &bucket.endpoint), ("region", &bucket.region)];
                let given = options
                    .iter()
                    .filter_map(|(key, value)| Some((key, value.as_ref()?)));
                given
                    .zip(['?', '&'])
                    .try_for_each(|((key, value), mark)| write!(f, "{mark}{key}={value}"))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_read_back_as_they_print() {
        for (text, shown) in [
            ("/no/such/folder/", "/no/such/folder"),
            ("such/./folder", "/no/such/folder"),
            ("file:///no/such%20folder", "/no/such folder"),
            ("HTTP://localhost:80/a//", "http://localhost/a"),
            ("s3://b", "s3://b/"),
            (
                "s3://b/x/y/?region=r&endpoint=http://127.0.0.1:9/",
                "s3://b/x/y?endpoint=http://127.0.0.1:9&region=r",
            ),
        ] {
            let address = Address::parse(text, Path::new("/no")).unwrap();
            assert_eq!(address.to_string(), shown);
            assert_eq!(Address::parse(shown, Path::new("/")).unwrap(), address);
        }
    }

    #[test]
    fn a_refusal_never_repeats_the_address() {
        for text in [
            "http://me:hunter2@localhost/",
            "http://localhost/?token=hunter2",
            "http://me:hunter2@/",
            "s3://key:hunter2@b/p",
            "s3://b/p?secret=hunter2",
            "s3://b/p?endpoint=http://me:hunter2@localhost",
            "s3://b/../hunter2",
            "ftp://me:hunter2@localhost",
            "me@localhost:hunter2",
        ] {
            let error = Address::parse(text, Path::new("/")).unwrap_err();
            assert!(!format!("{error:?}").contains("hunter2"), "{text}");
        }
    }
}
