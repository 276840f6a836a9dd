//! The route literal: no panic, and a route prints as itself.
#![no_main]

use sparpath::Route;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(route) = text.parse::<Route>() {
        assert_eq!(route.steps().last().map_or(route.start(), |step| step.to()), route.end());
        assert_eq!(route.to_string().parse::<Route>().ok(), Some(route));
    }
});
