//! Decompression, encodings, format sniffing and the limits on nesting: no panic.
#![no_main]

use sparpath::{RdfInput, Snapshot};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let input = RdfInput::reader("data", bytes).with_base_iri("urn:base/");
    if let Ok(snapshot) = Snapshot::load(if bytes.len().is_multiple_of(4) { input.lenient() } else { input }) {
        assert_eq!(snapshot.quads().map(Result::unwrap).count() as u64, snapshot.len());
    }
});
