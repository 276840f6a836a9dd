//! The snapshot reader: no panic and no endless loop, even if the checksums of a wrong file are right.
#![no_main]

use sparpath::oxigraph::sparql::QueryResults;
use sparpath::{PathEvaluator, Snapshot};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

const HEADER: usize = 272;
const QUERIES: [&str; 5] = [
    "SELECT * { GRAPH ?g { ?s ?p ?o } }",
    "SELECT * { ?x (:p|^:p)+[_ > 0 OR :p] ?y }",
    "SELECT (COUNT(*) AS ?n) { ?x :p+/:p* ?y }",
    "SELECT * { :n1 (_|^_){2,40} ?y }",
    "SELECT * { MATCH SHORTEST { ?r = :n1 :p+ ?y } }",
];

/// The file with its checksums made right, if it has one block.
fn sealed(bytes: &[u8]) -> Option<Vec<u8>> {
    let (header, rest) = bytes.split_at_checked(HEADER)?;
    let (mut header, body) = (header[..HEADER - 8].to_vec(), &rest[..rest.len().checked_sub(8)?]);
    header[32..40].copy_from_slice(&(body.len() as u64).to_le_bytes());
    Some([&header, &xxh3_64(&header).to_le_bytes()[..], body, &xxh3_64_with_seed(body, 0).to_le_bytes()].concat())
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, sealed(bytes).as_deref().unwrap_or(bytes)).unwrap();
    let Ok(snapshot) = Snapshot::open(&file) else { return };
    let _ = (snapshot.inventory(), snapshot.named_graphs(), snapshot.quads().count());
    for text in QUERIES {
        let query = PathEvaluator::new().with_prefix("", "urn:t:").unwrap().parse_query(text).unwrap();
        if let Ok(QueryResults::Solutions(rows)) = query.on_snapshot(&snapshot).execute() {
            rows.take(1000).for_each(drop);
        }
    }
});
