use std::io::Write;
use std::process::Command;
use std::sync::{Arc, Mutex};

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::postfix::Postfix;
use super::{dig, run};
use crate::support::dns::{VOTE, reversed};
use crate::support::letters::{Letter, REGISTRY};
use crate::support::mail::Lmtp;
use crate::support::{Node, assert_contains, eventually, free_port, mock};

#[test]
#[ignore = "needs Postfix"]
fn from_trap_hit_to_nxdomain_through_postfix_and_a_relay_outage() {
    let mut node = Node::with_dump(
        REGISTRY,
        &format!(
            "delist = {{ address = 'delist@example.org', relay = 'smtp://127.0.0.1:{}' }}",
            free_port()
        ),
    );
    let postfix = Postfix::start(&format!(
        "transport_maps = inline:{{ example.org=lmtp:inet:127.0.0.1:{} }}",
        node.lmtp_port
    ));
    let write = |to, message: &str| {
        assert_eq!(
            postfix
                .client("203.0.113.9")
                .deliver("noc@example.net", to, message),
            250
        )
    };
    node.start();
    write("trap@example.org", "Subject: offer\n\nbuy");
    node.await_listings(&["203.0.113.0/24"]);

    write(
        "delist@example.org",
        "From: noc@example.net\nSubject: please delist\n\n554 5.7.1 [203.0.113.9] blocked",
    );
    eventually("the outage shows", || {
        node.run("status").contains("mail cannot be sent")
    });
    node.configure(&format!(
        "delist.relay = 'smtp://127.0.0.1:{}'",
        postfix.port
    ));
    node.start();
    let challenge = Letter::read(&postfix.await_mail(1)[0]);
    assert_contains(
        &challenge.raw,
        &["Return-Path: <>", "Delivered-To: noc@example.net"],
    );

    write(
        "delist@example.org",
        &format!(
            "From: noc@example.net\nSubject: Re: {}\n\nconfirm",
            challenge.subject
        ),
    );
    assert!(
        postfix
            .await_mail(2)
            .iter()
            .any(|file| Letter::read(file).subject == "203.0.113.0/24 is delisted")
    );
    assert_contains(
        &dig(node.dns.port, &reversed("203.0.113.9", VOTE)),
        &["status: NXDOMAIN"],
    );
}

/// A relay that offers AUTH only inside TLS. Returns its port and what it hears there.
#[allow(deprecated, reason = "there is only one provider to choose from")]
fn secure_relay(node: &Node, starttls: bool) -> (u16, Arc<Mutex<String>>) {
    let certificate = CertificateDer::from_pem_file(node.path("relay.pem")).unwrap();
    let key = PrivateKeyDer::from_pem_file(node.path("key.pem")).unwrap();
    let config = Arc::new(
        rustls::ServerConfig::builder()
            .with_no_client_auth()
            .with_single_cert(vec![certificate], key)
            .unwrap(),
    );
    let heard = Arc::new(Mutex::new(String::new()));
    let transcript = heard.clone();
    let port = mock::serve(move |mut stream| {
        if starttls {
            stream.write_all(b"220 relay\r\n").unwrap();
            let mut plain = Lmtp::over(stream.try_clone().unwrap());
            for reply in ["250-relay\r\n250 STARTTLS\r\n", "220 go on\r\n"] {
                plain.reply();
                plain.send(reply);
            }
        }
        let mut secure = Lmtp::over(rustls::StreamOwned::new(
            rustls::ServerConnection::new(config.clone()).unwrap(),
            stream,
        ));
        secure.send(if starttls { "" } else { "220 relay\r\n" });
        for reply in [
            "250-relay\r\n250 AUTH PLAIN",
            "235 ok",
            "250 ok",
            "250 ok",
            "354 go on",
        ] {
            transcript.lock().unwrap().push_str(&secure.reply());
            secure.send(format!("{reply}\r\n"));
        }
        while !matches!(secure.reply().as_str(), ".\r\n" | "") {}
        secure.say("250 ok");
        secure.send("221 bye\r\n");
    });
    (port, heard)
}

#[test]
#[ignore = "needs OpenSSL"]
fn mail_goes_out_with_starttls_or_tls_and_a_password() {
    let mut node = Node::with_dump(REGISTRY, "delist.address = 'delist@example.org'");
    let certify = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out relay.pem -subj /CN=relay \
                   -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE";
    run(Command::new("openssl")
        .current_dir(node.folder.path())
        .args(certify.split_whitespace()));
    for (starttls, scheme, query) in [(true, "smtp", "?tls=required"), (false, "smtps", "")] {
        let (port, heard) = secure_relay(&node, starttls);
        node.configure(&format!(
            "delist.relay = '{scheme}://robot:p%40ss@127.0.0.1:{port}{query}'"
        ));
        let mut serve = node.command("serve");
        serve.env("SSL_CERT_FILE", node.path("relay.pem"));
        node.start_as(serve);
        node.hit("203.0.113.9");
        node.ask("noc@example.net", "203.0.113.9", "");
        let login = format!(
            "AUTH PLAIN {}",
            data_encoding::BASE64.encode(b"\0robot\0p@ss")
        );
        assert_contains(
            &heard.lock().unwrap(),
            &[&login, "MAIL FROM:<>", "RCPT TO:<noc@example.net>"],
        );
    }
}
