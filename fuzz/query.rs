//! The tokeniser and the parsers: no panic, an error points into its text, and a path prints as itself.
#![no_main]

use sparpath::{Path, PathEvaluator};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let evaluator = PathEvaluator::new().with_prefix("", "urn:").unwrap();
    let path = evaluator.parse_path(text).map(|path| assert_eq!(path.to_string().parse::<Path>(), Ok(path)));
    let query = evaluator.clone().parse_query(text).and_then(|query| query.check());
    for error in [path.err(), query.err(), evaluator.parse_update(text).err()].into_iter().flatten() {
        assert!(text.get(error.span()).is_some(), "{error}");
    }
});
