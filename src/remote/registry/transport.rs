//! One query to one server, within a time and a size.

use std::net::SocketAddr;
use std::sync::OnceLock;
use std::time::Duration;

use reqwest::{Client, Url, header};
use whois_rust::{WhoIs, WhoIsLookupOptions, WhoIsServerValue};

use super::rdap::Response;
use crate::base::clock;
use crate::base::range::Addr;

pub const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_ANSWER: usize = 1 << 20;
const TRIES_PER_FAMILY: usize = 3;

pub enum Fetched {
    Response(Response),
    Redirect(Url),
}

/// A client for the server at `url`. It follows no redirect.
pub fn client(url: &Url) -> reqwest::Result<Client> {
    let agent = concat!("trapline/", env!("CARGO_PKG_VERSION"));
    let builder = Client::builder()
        .redirect(reqwest::redirect::Policy::none())
        .timeout(TIMEOUT)
        .user_agent(agent);
    // A server without TLS must work on a machine without certificates.

    if url.scheme() == "http" {
        builder.no_proxy().tls_certs_only([])
    } else {
        builder
    }
    .build()
}

#[derive(Default)]
pub struct Http(OnceLock<Client>);

impl Http {
    /// One node asks either the registries or their stand-in, so the first URL decides the client.
    fn client(&self, url: &Url) -> reqwest::Result<&Client> {
        if let Some(client) = self.0.get() {
            return Ok(client);
        }
        let client = client(url)?;
        Ok(self.0.get_or_init(|| client))
    }

    /// RFC 7480 4
    pub async fn get(&self, url: &Url) -> Result<Fetched, String> {
        self.try_get(url)
            .await
            .map_err(|error| format!("RDAP at {}: {}", url.authority(), error.root_cause()))
    }

    async fn try_get(&self, url: &Url) -> anyhow::Result<Fetched> {
        let mut response = self
            .client(url)?
            .get(url.clone())
            .header(header::ACCEPT, "application/rdap+json")
            .send()
            .await?;
        let field = |name| {
            response
                .headers()
                .get(name)
                .and_then(|value| value.to_str().ok())
        };
        if let Some(location) =
            field(header::LOCATION).filter(|_| response.status().is_redirection())
        {
            return Ok(Fetched::Redirect(url.join(location)?));
        }
        // RFC 9110 10.2.3: seconds, or a date.
        let retry_after = field(header::RETRY_AFTER).and_then(|value| {
            let until =
                || mail_parser::DateTime::parse_rfc822(value).filter(|date| date.is_valid());
            value
                .trim()
                .parse()
                .ok()
                .or_else(|| Some(until()?.to_timestamp() - clock::now()))
        });
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await? {
            body.extend_from_slice(&chunk);
            anyhow::ensure!(
                body.len() <= MAX_ANSWER,
                "the answer is larger than the limit of 1 MiB"
            );
        }
        Ok(Fetched::Response(Response {
            status: response.status().as_u16(),
            retry_after,
            body,
        }))
    }
}

/// Asks at each of a server's addresses until one answers, since this host may lack IPv4 or IPv6.
pub async fn whois(addresses: &[SocketAddr], flags: &str, addr: Addr) -> Result<Vec<u8>, String> {
    let of_family = |is_v4: bool| {
        addresses
            .iter()
            .filter(move |server| server.is_ipv4() == is_v4)
            .take(TRIES_PER_FAMILY)
    };
    let mut failures = Vec::new();
    for server in of_family(true).chain(of_family(false)) {
        match whois_at(*server, flags, addr).await {
            Ok(answer) => return Ok(answer),
            Err(why) => failures.push(why),
        }
    }
    Err(failures.join("; "))
}

async fn whois_at(server: SocketAddr, flags: &str, addr: Addr) -> Result<Vec<u8>, String> {
    let ask = async {
        let host = server.to_string();
        let mut options = WhoIsLookupOptions::from_string(addr.to_string())?;
        options.server = Some(WhoIsServerValue {
            query: Some(format!("{flags}$addr\r\n")),
            ..WhoIsServerValue::from_string(&host)?
        });
        // The crate would follow a referral to any host at all.
        options.follow = 0;
        options.timeout = Some(TIMEOUT);
        options.max_response_size = Some(MAX_ANSWER);
        WhoIs::from_host(&host)?.lookup_raw_async(options).await
    };
    ask.await
        .map_err(|error| format!("whois at {server}: {error}"))
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    #[tokio::test]
    async fn whois_goes_on_to_the_next_address() {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let open = listener.local_addr().unwrap();
        let closed = std::net::TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap();
        tokio::spawn(async move {
            let (mut client, _) = listener.accept().await.unwrap();
            assert!(client.read(&mut [0; 100]).await.unwrap() > 0);
            client.write_all(b"found").await.unwrap();
        });
        assert_eq!(
            whois(&[closed, open], "", Addr::v4(1)).await.unwrap(),
            b"found"
        );
    }
}
