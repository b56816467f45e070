//! Transaction signatures (RFC 8945). hickory has the pieces, but signs no answer of several
//! messages, and accepts none that leaves some of them unsigned.

use hickory_proto::rr::rdata::tsig::{TSIG, TsigError, make_tsig_record, signed_bitmessage_to_buf};
use hickory_proto::rr::{Name, Record};
use hickory_proto::serialize::binary::{BinEncodable, BinEncoder};

use super::names::dns_name;
use crate::base::clock::Time;
use crate::policy::config::Key;

/// RFC 8945 10
const FUDGE: u16 = 300;
/// RFC 8945 5.3.1
const MOST_UNSIGNED: u32 = 99;

/// The signatures of one request and its answers, each of which covers the one before.
pub struct Chain {
    key: Key,
    /// The last signature with its length, and any unsigned messages since.
    covered: Vec<u8>,
    signed: u32,
    unsigned: u32,
}

impl Chain {
    pub fn new(key: &Key) -> Self {
        Self {
            key: key.clone(),
            covered: Vec::new(),
            signed: 0,
            unsigned: 0,
        }
    }

    pub fn key(&self) -> &Key {
        &self.key
    }

    /// A transfer may not end on an unsigned message.
    pub fn is_sealed(&self) -> bool {
        self.unsigned == 0
    }

    fn advance(&mut self, mac: &[u8]) {
        self.covered = [&(mac.len() as u16).to_be_bytes(), mac].concat();
        self.signed += 1;
        self.unsigned = 0;
    }

    pub fn sign(&mut self, message: &mut Vec<u8>, now: Time) {
        self.sign_with(
            message,
            TSIG::new(
                self.key.algorithm.into(),
                now as u64,
                FUDGE,
                Vec::new(),
                0,
                None,
                Vec::new(),
            ),
        );
    }

    /// RFC 8945 5.2.3: signed, with the client's time in the usual place and ours beside it.
    pub fn sign_bad_time(&mut self, message: &mut Vec<u8>, theirs: &TSIG, now: Time) {
        self.sign_with(
            message,
            TSIG::new(
                self.key.algorithm.into(),
                theirs.time,
                FUDGE,
                Vec::new(),
                0,
                Some(TsigError::BadTime),
                now.to_be_bytes()[2..].into(),
            ),
        );
    }

    /// RFC 8945 4.3. After the first answer, only the timers are added to the message.
    fn sign_with(&mut self, message: &mut Vec<u8>, mut tsig: TSIG) {
        let name = dns_name(&self.key.name);
        let mut variables = Vec::new();
        tsig.oid = u16::from_be_bytes([message[0], message[1]]);
        if self.signed < 2 {
            tsig.emit_tsig_for_mac(&mut BinEncoder::new(&mut variables), &name)
                .ok();
        } else {
            variables = [&tsig.time.to_be_bytes()[2..], &tsig.fudge.to_be_bytes()].concat();
        }
        tsig.mac = tsig
            .algorithm
            .mac_data(
                &self.key.secret.0,
                &[&self.covered[..], message, &variables].concat(),
            )
            .unwrap_or_default();
        self.advance(&tsig.mac);
        append(message, name, tsig);
    }

    /// `message` has been parsed already, and `is_signed` says whether it ends in a TSIG record.
    pub fn verify(&mut self, message: &[u8], is_signed: bool, now: Time) -> Result<(), TsigError> {
        if !is_signed {
            self.covered.extend_from_slice(message);
            self.unsigned += 1;
            return if self.signed >= 2 && self.unsigned <= MOST_UNSIGNED {
                Ok(())
            } else {
                Err(TsigError::BadSig)
            };
        }
        let (own, record) = signed_bitmessage_to_buf(message, None, self.signed < 2)
            .map_err(|_| TsigError::BadSig)?;
        let tsig = &record.data;
        if record.name != dns_name(&self.key.name) || tsig.algorithm != self.key.algorithm.into() {
            return Err(TsigError::BadKey);
        }
        tsig.algorithm
            .verify_mac(
                &self.key.secret.0,
                &[&self.covered[..], &own].concat(),
                &tsig.mac,
            )
            .map_err(|_| TsigError::BadSig)?;
        self.advance(&tsig.mac);
        if tsig.time.abs_diff(now as u64) > tsig.fudge.into() {
            Err(TsigError::BadTime)
        } else {
            Ok(())
        }
    }
}

/// RFC 8945 5.3.2: an error about the key or the signature goes unsigned.
pub fn append_error(message: &mut Vec<u8>, theirs: &Record<TSIG>, error: TsigError) {
    let TSIG {
        algorithm,
        time,
        fudge,
        oid,
        ..
    } = theirs.data.clone();
    append(
        message,
        theirs.name.clone(),
        TSIG::new(
            algorithm,
            time,
            fudge,
            Vec::new(),
            oid,
            Some(error),
            Vec::new(),
        ),
    );
}

fn append(message: &mut Vec<u8>, key_name: Name, tsig: TSIG) {
    if let Ok(record) = make_tsig_record(key_name, tsig).to_bytes() {
        message.extend(record);
        // The additional count: our messages have at most an OPT record there.
        message[11] += 1;
    }
}
