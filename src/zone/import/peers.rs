//! Turns DRBL's original `zones` file into peer settings.

use crate::base::names::Domain;
use crate::policy::config::Peer;

/// A zone, its weight, and the server to transfer it from.
pub fn parse_line(line: &str) -> Result<Peer, String> {
    match line.split('#').next().unwrap_or_default().split_whitespace().collect::<Vec<_>>()[..] {
        [zone, weight, server] if zone.contains(|c: char| c.is_ascii_alphabetic()) => {
            Ok(Peer { zone: zone.parse()?, weight: weight.parse()?, server: server.parse()?, key: None })
        }
        _ => {
            Err("write a zone, its weight and its server, like: vote.drbl.example.net 0.8 ns.example.net"
                .into())
        }
    }
}

/// The peers, or else the bad lines by number.
pub fn read(text: &str) -> Result<Vec<Peer>, Vec<(usize, String)>> {
    let mut peers = Vec::<Peer>::new();
    let mut faults = Vec::new();
    for (number, line) in super::lines(text) {
        let checked = parse_line(line).and_then(|peer| peer.check(&peers).map(|()| peer));
        checked
            .map(|peer| peers.push(peer))
            .unwrap_or_else(|why| faults.push((number, why)));
    }
    if faults.is_empty() {
        Ok(peers)
    } else {
        Err(faults)
    }
}

/// As TOML. The file also weighs our own vote zone, which here is a setting and not a peer.
pub fn settings(peers: &[Peer], own_zone: Option<&Domain>) -> String {
    let (own, others): (Vec<_>, Vec<_>) =
        peers.iter().partition(|peer| Some(&peer.zone) == own_zone);
    let own = own.iter().map(|own| {
        format!(
            "[work]  # if the config has this table already, put the next line there\nown_weight = {}\n",
            own.weight
        )
    });
    let others = others.iter().map(|peer| {
        format!(
            "[[work.peers]]\nzone = \"{}\"\nserver = \"{}\"\nweight = {}\n",
            peer.zone, peer.server, peer.weight
        )
    });
    own.chain(others).collect::<Vec<_>>().join("\n")
}
