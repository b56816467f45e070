//! Reads RDAP answers (RFC 9083) leniently, since real ones break any strict model.

use serde_json::Value;

use super::whois::only_placeholder;
use crate::base::names::Mailbox;
use crate::base::range::{Addr, Range, registered_addr};
use crate::base::text;
use crate::policy::registry::object::{
    Answer, Contact, MAX_CONTACTS, Object, Refusal, Role, contact_address,
};
use crate::policy::registry::placeholder::{Field, Placeholders};

pub struct Response {
    pub status: u16,
    pub retry_after: Option<i64>,
    pub body: Vec<u8>,
}

fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn string(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// Whether a notice or remark has a title or type with one of these words in it (RFC 9083 4.3).
fn is_marked(json: &Value, field: &str, word: &str) -> bool {
    let notes = items(&json["notices"])
        .iter()
        .chain(items(&json["remarks"]));
    notes
        .into_iter()
        .any(|note| string(&note[field]).to_lowercase().contains(word))
}

/// Sorts out errors, which may come under any HTTP status, and hands the rest to `read`.
fn read_with<T>(response: &Response, read: impl FnOnce(&Value) -> Option<Answer<T>>) -> Answer<T> {
    let body = text::decode_loosely(&response.body);
    let json: Value = serde_json::from_str(text::trim(&body)).unwrap_or_default();
    let stated = json["errorCode"]
        .as_u64()
        .or_else(|| string(&json["errorCode"]).parse().ok());
    let status = stated
        .filter(|_| response.status == 200)
        .unwrap_or(response.status.into());
    if let Some(answer) = (status == 200).then(|| read(&json)).flatten() {
        return answer;
    }
    // RFC 7480 5.3, 5.5
    match status {
        _ if matches!(status, 401 | 403 | 429)
            || is_marked(&json, "title", "rate limit")
            || response.retry_after.is_some() =>
        {
            let refusal = response
                .retry_after
                .map_or_else(|| Refusal::described_by(&body), Refusal::RetryAfter);
            Answer::Refused(refusal, format!("RDAP refused the query (status {status})"))
        }
        404 => Answer::NotFound(format!("RDAP has no such object (status {status})")),
        200 => Answer::Failed("the RDAP answer is not the object that was asked for".into()),
        _ => Answer::Failed(format!("RDAP answered with status {status}")),
    }
}

/// RFC 9083 5.4
pub fn read_network(response: &Response, addr: Addr, placeholders: &Placeholders) -> Answer {
    read_with(response, |json| {
        // RIPE has written "62.239.237.0/32" here.
        let bound = |key: &str| registered_addr(string(&json[key]).split('/').next()?);
        let range = Range::new(bound("startAddress")?, bound("endAddress")?)?;
        let name = string(&json["name"]);
        let kind = string(&json["type"]);
        let mut fields = vec![(Field::Name, name), (Field::Status, kind)];
        fields.extend(
            items(&json["status"])
                .iter()
                .map(|status| (Field::Status, string(status))),
        );
        if placeholders.matches(range, &fields) {
            return Some(only_placeholder(range));
        }
        let aggregated = kind.eq_ignore_ascii_case("AGGREGATED-BY-LIR");
        let object = Object {
            aggregated,
            contacts: contacts(json),
            withheld: is_truncated(json),
            withheld_for_good: is_truncated_by_policy(json),
            country: text::excerpt(string(&json["country"]), 2),
            ..Object::named(range, name)
        };
        range.contains(addr).then_some(Answer::Found(object))
    })
}

/// An entity's own addresses (RFC 9083 5.1).
pub fn read_entity(response: &Response, role: Role) -> Answer<Vec<Mailbox>> {
    // APNIC's answer to a handle that is JPNIC's.
    if response.status == 400 {
        return Answer::NotFound("RDAP does not know such a handle".into());
    }
    read_with(response, |json| match addresses(json, role) {
        found if found.is_empty() && is_truncated(json) => Some(Answer::Failed(
            "the registry withheld the contact's address".into(),
        )),
        found => (json.get("handle").or(json.get("vcardArray"))).map(|_| Answer::Found(found)),
    })
}

/// RFC 9083 10.2.1
fn is_truncated(json: &Value) -> bool {
    is_marked(json, "type", "truncated") || items(&json["entities"]).iter().any(is_truncated)
}

/// As opposed to truncation under load, which passes.
fn is_truncated_by_policy(json: &Value) -> bool {
    ["due to server policy", "due to authorization"]
        .iter()
        .any(|cause| is_marked(json, "type", cause))
        || items(&json["entities"]).iter().any(is_truncated_by_policy)
}

fn has_role(entity: &Value, role: &str) -> bool {
    // LACNIC has written ["technical, abuse"].
    items(&entity["roles"])
        .iter()
        .flat_map(|roles| string(roles).split(','))
        .any(|name| name.trim().eq_ignore_ascii_case(role))
}

/// The network's own entities, and its registrant's. What hangs below any other entity belongs to
/// that entity. So does what hangs below a maintainer, which RIPE also calls a registrant.
fn contacts(network: &Value) -> Vec<Contact> {
    let own = items(&network["entities"]);
    let is_holder = |entity: &&Value| {
        let maintainer = string(&entity["handle"])
            .to_ascii_uppercase()
            .split('-')
            .any(|part| part == "MNT" || part == "MAINT");
        has_role(entity, "registrant")
            && !maintainer
            && string(&network["port43"]) != "whois.ripe.net"
    };
    // At ARIN, a customer's provider is a registrant below the customer, and has the contacts.
    let mut entities: Vec<_> = own.iter().collect();
    let mut level = entities.clone();
    while !level.is_empty() {
        level = level
            .into_iter()
            .filter(is_holder)
            .flat_map(|holder| items(&holder["entities"]))
            .collect();
        entities.extend(&level);
        // A holder that names its own administrator is not spoken for by the one above it.
        if level
            .iter()
            .any(|entity| has_role(entity, "administrative"))
        {
            break;
        }
    }
    let mut contacts = Vec::new();
    for entity in entities {
        for (role, name) in [
            (Role::Administrative, "administrative"),
            (Role::Technical, "technical"),
            (Role::Abuse, "abuse"),
        ] {
            if has_role(entity, name) && contacts.len() < MAX_CONTACTS {
                contacts.push(Contact {
                    role,
                    handle: text::excerpt(string(&entity["handle"]), 80),
                    addresses: addresses(entity, role),
                });
            }
        }
    }
    contacts
}

/// RFC 7095 3.3. RIPE adds a role's abuse-mailbox with the type `abuse`, which is another desk's
/// address than the role's own.
fn addresses(entity: &Value, role: Role) -> Vec<Mailbox> {
    let is_for_abuse = |property: &Value| {
        let kinds = &property[1]["type"];
        std::iter::once(kinds)
            .chain(items(kinds))
            .any(|kind| string(kind).eq_ignore_ascii_case("abuse"))
    };
    items(&entity["vcardArray"][1])
        .iter()
        .filter(|property| string(&property[0]).eq_ignore_ascii_case("email"))
        .filter(|property| role == Role::Abuse || !is_for_abuse(property))
        .filter_map(|property| contact_address(string(&property[3])))
        .take(MAX_CONTACTS)
        .collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::base::range::{addr, range};

    fn answer(status: u16, body: Value) -> Answer {
        let response = Response {
            status,
            retry_after: None,
            body: body.to_string().into(),
        };
        read_network(
            &response,
            addr("203.0.113.9"),
            &Placeholders::load(None).unwrap(),
        )
    }

    fn entity(handle: &str, role: &str, below: Value) -> Value {
        json!({"handle": handle, "roles": [role], "entities": [below], "vcardArray": ["vcard", [["email", {}, "text", format!("{handle}@example.net")]]]})
    }

    #[test]
    fn only_the_networks_and_the_holders_administrators_count() {
        let admin = |handle| entity(handle, "technical, administrative", Value::Null);
        let entities = [
            admin("own"),
            entity("org", "registrant", admin("holder")),
            entity("desk", "abuse", admin("no")),
            entity("X-MNT", "registrant", admin("no")),
        ];
        let Answer::Found(object) = answer(
            200,
            json!({"startAddress": "203.000.113.000/32", "endAddress": "203.0.113.99", "entities": entities}),
        ) else {
            panic!()
        };
        assert_eq!(object.range, range("203.0.113.0-203.0.113.99"));
        assert_eq!(
            text::join(object.addresses(&[Role::Administrative])),
            "holder@example.net, own@example.net"
        );
    }

    #[test]
    fn answers_without_a_holder_are_told_apart() {
        let block = json!({"startAddress": "203.0.0.0", "endAddress": "203.255.255.255", "status": ["administrative"]});
        assert!(matches!(answer(200, block), Answer::NotFound(_)));
        assert!(matches!(
            answer(200, json!({"errorCode": "404"})),
            Answer::NotFound(_)
        ));
        assert!(matches!(answer(429, Value::Null), Answer::Refused(..)));
        assert!(matches!(
            answer(200, json!({"notices": [{"title": "Rate Limit Notice"}]})),
            Answer::Refused(..)
        ));
        assert!(matches!(answer(500, Value::Null), Answer::Failed(_)));
        assert!(matches!(answer(400, Value::Null), Answer::Failed(_)));
        assert!(matches!(
            answer(
                200,
                json!({"startAddress": "198.51.100.0", "endAddress": "198.51.100.255"})
            ),
            Answer::Failed(_)
        ));
    }
}
