//! Talks to a node's web listener.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use super::Node;

pub struct Page {
    pub status: u16,
    pub head: String,
    pub body: String,
}

impl Page {
    /// The text of the `pre` element with this id.
    pub fn snippet(&self, id: &str) -> String {
        let (_, rest) = self.body.split_once(&format!("<pre id=\"{id}\">")).unwrap();
        rest.split_once("</pre>").unwrap().0.replace("&quot;", "\"")
    }
}

/// `headers` are whole lines.
pub fn request(port: u16, method: &str, target: &str, headers: &str, body: &str) -> Page {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    let mut reply = Vec::new();
    stream
        .set_read_timeout(Some(Duration::from_secs(30)))
        .unwrap();
    let request = format!(
        "{method} {target} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nContent-Length: {}\r\n{headers}\r\n{body}",
        body.len()
    );
    // A refusal can come, and the connection go, before all is sent.
    stream.write_all(request.as_bytes()).ok();
    stream.read_to_end(&mut reply).ok();
    let reply = String::from_utf8(reply).unwrap();
    let (head, body) = reply.split_once("\r\n\r\n").unwrap_or_default();
    Page {
        status: head.get(9..12).map_or(0, |code| code.parse().unwrap()),
        head: head.into(),
        body: body.into(),
    }
}

impl Node {
    pub fn with_web(mut self) -> Self {
        self.configure(&format!("web.listen = '127.0.0.1:{}'", self.web_port));
        self
    }

    pub fn http(&self, method: &str, target: &str, headers: &str, body: &str) -> Page {
        request(self.web_port, method, target, headers, body)
    }

    pub fn get(&self, target: &str) -> Page {
        self.http("GET", target, "", "")
    }

    pub fn post_form(&self, target: &str, form: &str) -> Page {
        self.http(
            "POST",
            target,
            "Content-Type: application/x-www-form-urlencoded\r\n",
            form,
        )
    }

    pub fn report(&self, user: &str, ip: &str, spam: u8) -> u16 {
        self.get(&format!(
            "/report?ip={ip}&spam={spam}&username={user}&password=hunter2"
        ))
        .status
    }
}
