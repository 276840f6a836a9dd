//! [`Change`]: one step of an update, and its bytes in the log. docs/snapshots.md specifies those.

use crate::storage::{Id, Quad};

/// Each but [`Clear`](Self::Clear) is known to change the data, so applying it needs no look-up.
#[derive(Clone, Copy)]
pub(super) enum Change<'a> {
    /// The key of a term that gets the next number.
    Term(&'a [u8]),
    /// A quad that is added (`true`) or removed.
    Quad(Quad, bool),
    /// The name of a graph that is added or removed.
    Graph(Id, bool),
    /// Removes all quads of a graph.
    Clear(Id),
}

impl<'a> Change<'a> {
    pub fn write(self, bytes: &mut Vec<u8>) {
        let mut put = |tag: u8, numbers: &[Id]| {
            bytes.push(tag);
            bytes.extend_from_slice(bytemuck::cast_slice(numbers));
        };
        match self {
            Self::Quad(quad, is_added) => put(if is_added { b'+' } else { b'-' }, &quad),
            Self::Graph(graph, is_added) => put(if is_added { b'G' } else { b'D' }, &[graph]),
            Self::Clear(graph) => put(b'C', &[graph]),
            Self::Term(key) => {
                put(b'T', &[]);
                bytes.extend((key.len() as u64).to_le_bytes());
                bytes.extend_from_slice(key);
            }
        }
    }

    /// The change that starts the bytes, and the rest of them. `None` if it is malformed.
    pub fn read(bytes: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let (&tag, rest) = bytes.split_first()?;
        let graph = || rest.split_first_chunk().map(|(graph, rest)| (Id::from_le_bytes(*graph), rest));
        match tag {
            b'+' | b'-' => rest
                .split_first_chunk::<16>()
                .map(|(quad, rest)| (Self::Quad(bytemuck::cast(*quad), tag == b'+'), rest)),
            b'G' | b'D' => graph().map(|(graph, rest)| (Self::Graph(graph, tag == b'G'), rest)),
            b'C' => graph().map(|(graph, rest)| (Self::Clear(graph), rest)),
            b'T' => {
                let (length, rest) = rest.split_first_chunk()?;
                let (key, rest) = rest.split_at_checked(u64::from_le_bytes(*length).try_into().ok()?)?;
                (!key.is_empty()).then_some((Self::Term(key), rest))
            }
            _ => None,
        }
    }
}
