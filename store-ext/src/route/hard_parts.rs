//! Why a search took more than polynomial work, and what to try, in words for a message.

use super::RouteMatcher;
use super::counter_automaton::SMALL_COUNTER;
use super::request::Request;
use crate::path::{Mode, Part, PathKind};
use crate::value::Comparison;

/// A part of a `MATCH` that can make it hard.
pub(super) struct HardPart {
    pub name: String,
    pub advice: &'static str,
}

const BOUND_THE_LENGTH: &str = "bound the number of steps, as in HAVING(LENGTH(?p) <= 6)";
const EVERY_COMBINATION: &str = "routes that are read together are searched in every combination, so give each its ends and a test or a small counter";

impl RouteMatcher<'_> {
    /// The parts that can make the searches of a request hard.
    pub(super) fn hard_parts(&self, request: Option<&Request>) -> Vec<HardPart> {
        let (pattern, mut parts) = (&self.call.pattern, Vec::new());
        let mut add = |is_there: bool, name: &str, advice| {
            parts.extend(is_there.then(|| HardPart { name: name.to_owned(), advice }))
        };
        for (number, expression, operator) in request.iter().flat_map(|request| &request.clauses.constraints)
        {
            let advice = if *operator == Comparison::Equal && !self.readers.is_only_length(expression) {
                "allow a range in place of the equality"
            } else {
                BOUND_THE_LENGTH
            };
            add(true, &format!("HAVING({})", pattern.conditions[*number].text), advice);
        }
        for (mode, name) in [(Mode::Trail, "TRAIL"), (Mode::Acyclic, "ACYCLIC"), (Mode::Simple, "SIMPLE")] {
            add(
                pattern.routes.iter().any(|route| route.mode == mode),
                &format!("the mode {name}"),
                BOUND_THE_LENGTH,
            );
        }
        let is_synchronous = request.is_none_or(|request| request.is_synchronous);
        add(is_synchronous && !pattern.syncs.is_empty(), "SYNC", EVERY_COMBINATION);
        add(pattern.routes.len() > 1, "several routes side by side", EVERY_COMBINATION);
        let has_path = |is_hard: fn(&PathKind) -> bool| {
            let paths = pattern.routes.iter().map(|route| Part::Path(&route.path));
            let mut inside = paths.flat_map(|path| path.walk(|part| matches!(part, Part::Path(_))));
            inside.any(|part| matches!(part, Part::Path(path) if is_hard(path.kind())))
        };
        add(
            has_path(
                |kind| matches!(kind, PathKind::Repeat(_, low, high) if high.unwrap_or(*low) > SMALL_COUNTER),
            ),
            "a large counter",
            "write + in place of the counter",
        );
        add(
            has_path(|kind| matches!(kind, PathKind::Let(..))),
            "the values that LET can hold",
            "give LET a key with fewer values",
        );
        add(
            has_path(|kind| matches!(kind, PathKind::Goto(_) | PathKind::Complement(_))),
            "jumps between any two nodes",
            "give the jump a test that fewer nodes pass",
        );
        parts
    }
}

/// The names of the parts and the advice for them, each as one phrase.
pub(super) fn in_words(parts: &[HardPart]) -> [String; 2] {
    if parts.is_empty() {
        return ["the number of routes that it selects", "select fewer"].map(str::to_owned);
    }
    let names: Vec<_> = parts.iter().map(|part| part.name.as_str()).collect();
    let advice: indexmap::IndexSet<_> = parts.iter().map(|part| part.advice).collect();
    [names.join(" and "), Vec::from_iter(advice).join("; ")]
}
