//! A message's SMTP envelope.

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Envelope {
    /// Empty for the null sender, `None` if unknown.
    pub sender: Option<String>,
    pub recipients: Vec<String>,
}
