//! Settings that name a socket or a server, each checked as it is read.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;

use serde::Deserialize;

use crate::base::names::Domain;

/// An IP address and port. `PORT` is the default; with 0, the port must be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Socket<const PORT: u16>(pub SocketAddr);

impl<const PORT: u16> FromStr for Socket<PORT> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let bare = text
            .trim_matches(['[', ']'])
            .parse::<IpAddr>()
            .ok()
            .filter(|_| PORT != 0);
        let example = if PORT == 0 { 8053 } else { PORT };
        let socket = text
            .parse()
            .ok()
            .or(bare.map(|ip| SocketAddr::new(ip, PORT)));
        socket.map(Self).ok_or_else(|| {
            format!(
                "{text:?} is not an IP address and port; write \"127.0.0.1:{example}\" or \"[::1]:{example}\""
            )
        })
    }
}

impl<const PORT: u16> TryFrom<String> for Socket<PORT> {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

/// A server by name or address, with `PORT` as the default port.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub enum Server<const PORT: u16> {
    Address(SocketAddr),
    Name(Domain, u16),
}

impl<const PORT: u16> FromStr for Server<PORT> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Ok(Socket::<PORT>(socket)) = text.parse() {
            return Ok(Self::Address(socket));
        }
        let (name, port) = text
            .trim()
            .split_once(':')
            .map_or((text, Ok(PORT)), |(name, port)| (name, port.parse()));
        match (name.parse::<Domain>(), port) {
            (Ok(name), Ok(port)) if name.contains(|c: char| c.is_ascii_alphabetic()) => {
                Ok(Self::Name(name, port))
            }
            _ => Err(format!(
                "{text:?} is not a server; write \"192.0.2.53\", \"192.0.2.53:{PORT}\" or \"ns.example.net\""
            )),
        }
    }
}

impl<const PORT: u16> TryFrom<String> for Server<PORT> {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

/// Leaves the default port out.
impl<const PORT: u16> fmt::Display for Server<PORT> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(socket) if socket.port() == PORT => write!(f, "{}", socket.ip()),
            Self::Address(socket) => write!(f, "{socket}"),
            Self::Name(name, port) if *port == PORT => write!(f, "{name}"),
            Self::Name(name, port) => write!(f, "{name}:{port}"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub enum LmtpAddress {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

impl TryFrom<String> for LmtpAddress {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match (text.trim().strip_prefix("unix:"), text.parse::<Socket<0>>()) {
            (Some(path), _) if !path.is_empty() => Ok(Self::Unix(path.into())),
            // RFC 2033 1
            (_, Ok(Socket(socket))) if socket.port() == 25 => {
                Err("LMTP must not use port 25; choose another, such as 2424".into())
            }
            (_, Ok(Socket(socket))) => Ok(Self::Tcp(socket)),
            _ => Err(format!(
                "{text:?} is not an LMTP address; write \"127.0.0.1:2424\" or \"unix:/run/trapline/lmtp\""
            )),
        }
    }
}

impl fmt::Display for LmtpAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(socket) => write!(f, "{socket}"),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}

/// An HTTP address that paths are added to. It always ends in a slash.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct BaseUrl(pub reqwest::Url);

impl FromStr for BaseUrl {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match reqwest::Url::parse(&format!("{}/", text.trim().trim_end_matches('/'))) {
            Ok(url)
                if matches!(url.scheme(), "http" | "https")
                    && url.query().is_none()
                    && url.fragment().is_none() =>
            {
                Ok(Self(url))
            }
            _ => Err(format!(
                "{text:?} is not a web address; write it like \"https://host.example.org/\""
            )),
        }
    }
}

impl TryFrom<String> for BaseUrl {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

/// An SMTP relay's URL, in the form that lettre reads.
#[derive(Clone, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Relay(pub reqwest::Url);

impl TryFrom<String> for Relay {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let forms = "write \"smtp://127.0.0.1:25\", \"smtp://user:password@host:587?tls=required\" or \"smtps://user:password@host\"";
        let url = reqwest::Url::parse(text.trim())
            .map_err(|_| format!("this is not a relay; {forms}"))?;
        let host = url.host_str().unwrap_or_default();
        // lettre would look the first up as a name, and not log in with the second.
        if host.starts_with('[') {
            return Err("an IPv6 address cannot be used here; give the relay a name".into());
        }
        if !url.username().is_empty() && url.password().is_none() {
            return Err(format!("the user has no password; {forms}"));
        }
        let encrypted = match (url.scheme(), url.query(), host) {
            ("smtps", None, _) | ("smtp", Some("tls=required"), _) if !host.is_empty() => true,
            ("smtp", None | Some("tls=opportunistic"), _) if !host.is_empty() => false,
            _ => return Err(format!("this is not a relay; {forms}")),
        };
        let is_local =
            host == "localhost" || host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback());
        if url.password().is_some() && !encrypted && !is_local {
            return Err(
                "the password could be sent in the clear; add ?tls=required, or use smtps://"
                    .into(),
            );
        }
        Ok(Self(url))
    }
}

impl Default for Relay {
    fn default() -> Self {
        Self("smtp://127.0.0.1:25".parse().expect("a valid URL"))
    }
}

/// Without the password.
impl fmt::Debug for Relay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.authority().rsplit('@').next().unwrap_or_default())
    }
}
