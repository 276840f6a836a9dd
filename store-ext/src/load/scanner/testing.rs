//! Random edits of valid statements, to compare the scanners with oxttl.

use proptest::prelude::*;
use proptest::sample::{Index, select};

/// What an edit may insert, between bars.
const PIECES: &str = "| |\t|\n|\r|\0|\u{c}|.|,|;|-|+|--ltr|_|_:|:|/|#|%|<|>|\"|'|\"\"\"|\\|\\u|\\uD83D|\\u+123|@|^^|é|×|·|\u{fffe}|\
    a|e|g|0|{|}|~|[|]|(|)|true|abcdefghijk";

/// A place, how many characters go there, and what comes.
pub(crate) type Edit = (Index, usize, &'static str);

pub(crate) fn edits() -> impl Strategy<Value = Vec<Edit>> {
    prop::collection::vec((any::<Index>(), 0..3_usize, select(Vec::from_iter(PIECES.split('|')))), 1..3)
}

pub(crate) fn edited(text: &str, edits: Vec<Edit>) -> String {
    let mut characters: Vec<_> = text.chars().collect();
    for (place, dropped, piece) in edits {
        let place = place.index(characters.len());
        characters.splice(place..characters.len().min(place + dropped), piece.chars());
    }
    String::from_iter(characters)
}
