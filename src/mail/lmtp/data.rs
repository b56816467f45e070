//! Reads a message's data, up to the final dot (RFC 5321 4.5.2).

/// How much of a message is held in memory. The rest is counted and dropped.
pub const MAX_KEPT: usize = 1 << 20;

#[derive(Default)]
pub struct Data {
    pub kept: Vec<u8>,
    pub size: usize,
    /// Whether the client ends its commands with a bare line feed. If not, only CR LF ends a line,
    /// so that a body cannot smuggle in the end of the data and a second message.
    bare_line_feeds: bool,
    place: Place,
}

/// Where the last byte left us (RFC 5321 4.5.2).
#[derive(Clone, Copy, Default, PartialEq)]
enum Place {
    #[default]
    LineStart,
    Dot,
    DotReturn,
    Text,
    Return,
}

impl Data {
    pub fn new(bare_line_feeds: bool) -> Self {
        Self {
            bare_line_feeds,
            ..Self::default()
        }
    }

    fn keep(&mut self, bytes: &[u8]) {
        self.size += bytes.len();
        self.kept
            .extend_from_slice(&bytes[..bytes.len().min(MAX_KEPT - self.kept.len())]);
    }

    /// Returns whether the final dot was reached.
    pub fn feed(&mut self, input: &mut &[u8]) -> bool {
        while let Some(&byte) = input.first() {
            let mut length = 1;
            self.place = match (self.place, byte) {
                (Place::LineStart, b'.') => Place::Dot,
                (Place::Dot, b'\r') => Place::DotReturn,
                (Place::Dot | Place::DotReturn, b'\n')
                    if self.place == Place::DotReturn || self.bare_line_feeds =>
                {
                    *input = &input[1..];
                    return true;
                }
                (Place::DotReturn, _) => {
                    self.keep(b"\r");
                    length = 0;
                    Place::Return
                }
                (place, _) => {
                    // Only a line that starts with a dot needs a closer look.
                    length = memchr::memchr_iter(b'.', input)
                        .find(|dot| input[..*dot].ends_with(b"\n"))
                        .unwrap_or(input.len());
                    self.keep(&input[..length]);
                    match &input[..length] {
                        [.., b'\r', b'\n'] => Place::LineStart,
                        [b'\n'] if place == Place::Return => Place::LineStart,
                        [.., b'\n'] if self.bare_line_feeds => Place::LineStart,
                        [.., b'\r'] => Place::Return,
                        _ => Place::Text,
                    }
                }
            };
            *input = &input[length..];
        }
        false
    }
}
