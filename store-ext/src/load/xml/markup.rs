//! A small XML tokeniser that bounds the depth of a document's elements and the expansion of its entities.

use rustc_hash::FxHashMap;

use crate::load::check::{ByteChecker, MAX_DEPTH, MAX_TOKEN};

/// Entities may add this much, and so many times the size of the file.
const FREE_EXPANSION: u64 = 16 << 20;
const MAX_INFLATION: u64 = 20;

#[derive(Clone, Copy, PartialEq)]
enum XmlState {
    Text,
    Opened,
    AfterBang,
    Tag,
    EndTag,
    Quoted(u8),
    /// A comment, a CDATA section or an instruction, which ends with these bytes and `>`.
    Until(&'static [u8]),
}

pub(super) struct MarkupChecker {
    entity_sizes: FxHashMap<Vec<u8>, usize>,
    /// The name after an `&`, so far.
    reference: Option<Vec<u8>>,
    state: XmlState,
    last: [u8; 2],
    depth: usize,
    token: usize,
    read: u64,
    expansion: u64,
}

impl MarkupChecker {
    pub fn new(entity_sizes: FxHashMap<Vec<u8>, usize>) -> Self {
        Self {
            entity_sizes,
            reference: None,
            state: XmlState::Text,
            last: [0; 2],
            depth: 0,
            token: 0,
            read: 0,
            expansion: 0,
        }
    }

    fn follow_reference(&mut self, byte: u8) {
        match (&mut self.reference, byte) {
            (_, b'&') => self.reference = Some(Vec::new()),
            (Some(name), b';') => {
                self.expansion += self.entity_sizes.get(name).map_or(0, |size| *size as u64);
                self.reference = None;
            }
            (Some(_), b'<' | b' ') => self.reference = None,
            (Some(name), _) => name.push(byte),
            (None, _) => (),
        }
    }

    fn take(&mut self, byte: u8) -> Result<(), String> {
        self.state = match (self.state, byte) {
            (XmlState::Text, b'<') => {
                self.token = 0;
                XmlState::Opened
            }
            (XmlState::Opened, b'!') => XmlState::AfterBang,
            (XmlState::Opened, b'?') => XmlState::Until(b"?"),
            (XmlState::Opened, b'/') => XmlState::EndTag,
            (XmlState::Opened, _) => XmlState::Tag,
            (XmlState::AfterBang, b'-') => XmlState::Until(b"--"),
            (XmlState::AfterBang, b'[') => XmlState::Until(b"]]"),
            (XmlState::AfterBang, _) => return Err("a DOCTYPE must come before the first element".to_owned()),
            (XmlState::Tag, b'"' | b'\'') => XmlState::Quoted(byte),
            (XmlState::Quoted(quote), _) if quote == byte => XmlState::Tag,
            (XmlState::Tag, b'>') => {
                self.depth += usize::from(self.last[1] != b'/');
                XmlState::Text
            }
            (XmlState::EndTag, b'>') => {
                self.depth = self.depth.saturating_sub(1);
                XmlState::Text
            }
            (XmlState::Until(end), b'>') if self.last.ends_with(end) => XmlState::Text,
            (state, _) => state,
        };
        self.follow_reference(byte);
        (self.last, self.token, self.read) = ([self.last[1], byte], self.token + 1, self.read + 1);
        if self.depth > MAX_DEPTH {
            Err(format!("elements nest more than {MAX_DEPTH} deep"))
        } else if self.token > MAX_TOKEN {
            Err(format!("a tag or a text is longer than {} MiB", MAX_TOKEN >> 20))
        } else if self.expansion > FREE_EXPANSION + MAX_INFLATION * self.read {
            Err(format!("the entities expand the file to more than {MAX_INFLATION} times its size"))
        } else {
            Ok(())
        }
    }
}

impl ByteChecker for MarkupChecker {
    fn check(&mut self, bytes: &[u8]) -> Result<(), (usize, String)> {
        bytes.iter().enumerate().try_for_each(|(at, byte)| self.take(*byte).map_err(|cause| (at, cause)))
    }

    fn end(&self) -> Result<(), String> {
        if self.depth == 0 && self.state == XmlState::Text {
            return Ok(());
        }
        Err("the XML ends inside an element; the file is truncated, or an end tag is missing".to_owned())
    }
}
