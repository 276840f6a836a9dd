//! Queries on damaged snapshots. These tests need what only this crate's test build has.

use proptest::prelude::*;
use spareval::QueryResults;

use crate::{PathEvaluator, RdfInput, Snapshot};

fn answer(snapshot: &Snapshot, pattern: &str) -> Option<Vec<String>> {
    let query =
        PathEvaluator::new().parse_query(&format!("PREFIX : <urn:> SELECT * {{ {pattern} }}")).unwrap();
    let QueryResults::Solutions(rows) = query.on_snapshot(snapshot).execute().ok()? else { panic!() };
    rows.map(|row| Some(format!("{:?}", row.ok()?.values()))).collect()
}

/// In these tests every table counts as large.
#[test]
fn damage_to_a_large_table_fails_only_the_queries_that_read_it() {
    let text: String = (1..40_000).map(|n| format!("<urn:{n}> <urn:p> <urn:{}> .\n", n / 2)).collect();
    let (whole, folder) =
        (Snapshot::load(RdfInput::reader("data", text.as_bytes())).unwrap(), tempfile::tempdir().unwrap());
    whole.save(folder.path().join("whole")).unwrap();
    let bytes = std::fs::read(folder.path().join("whole")).unwrap();
    let [start, length] =
        bytemuck::pod_read_unaligned::<[u64; 2]>(&bytes[40 + 7 * 16..][..16]).map(|number| number as usize);
    let patterns = [
        ":39000 :p{1,} ?y",
        "{ SELECT (COUNT(*) AS ?n) { ?x :p{0,} :1 } }",
        "{ SELECT (COUNT(DISTINCT ?z) AS ?n) { ?x :p ?y . ?y :p ?z } }",
        "{ SELECT (COUNT(*) AS ?n) { ?x :p[:p != :7] ?y } }",
        "MATCH SHORTEST { ?r = :1 ^:p+ :30000 }",
    ];
    let (expected, mut failures) = (patterns.map(|pattern| answer(&whole, pattern).unwrap()), [0; 5]);
    let places = (start + 300..start + length).step_by(50_000);
    for place in places.clone() {
        let (mut damaged, file) = (bytes.clone(), folder.path().join(place.to_string()));
        damaged[place..place + 4000].iter_mut().for_each(|byte| *byte ^= 1);
        std::fs::write(&file, damaged).unwrap();
        for (number, pattern) in patterns.iter().enumerate() {
            match Snapshot::open(&file).ok().and_then(|opened| answer(&opened, pattern)) {
                Some(rows) => assert_eq!(rows, expected[number], "{pattern}"),
                None => failures[number] += 1,
            }
        }
    }
    assert!(failures.iter().all(|count| *count > 0) && failures[0] < failures[3], "{failures:?}");
}

proptest! {
    #![proptest_config(crate::algo::testing::config(200))]

    /// A log with right checksums may still remove what is not there, or name a literal as a predicate.
    #[test]
    fn changes_that_make_no_sense_cause_no_panic(
        changes in prop::collection::vec((0..12_u8, [0..9_u32, 0..2, 0..9], any::<bool>()), 0..12)
    ) {
        let line = |n| format!("<urn:{}> <urn:p> {} .\n", n % 30, if n < 30 { "<urn:1>" } else { "1" });
        let text: String = (0..60).map(line).collect();
        let whole = Snapshot::load(RdfInput::reader("data", text.as_bytes())).unwrap();
        if let Some(snapshot) = whole.with_random_record(changes) {
            let _ = (snapshot.inventory(), snapshot.namespaces(), snapshot.quads().count());
            let _ = snapshot.for_each_batch(|_| Ok(()));
            for pattern in ["GRAPH ?g { ?s ?p ?o }", "?x (:p|^_){2,} ?y", "?x :p ?y . ?y :p ?x"] {
                answer(&snapshot, pattern);
            }
        }
    }
}
