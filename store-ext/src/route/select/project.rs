//! Makes one route of those that look the same, by the subset construction.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::{Budget, Net, Position, Result, SOURCE, Vertex};

/// How a position looks at which no route moves that is returned. It weighs nothing.
pub(in crate::route) const SILENT: Position = 0;

#[derive(PartialEq, Eq, Hash)]
enum State {
    Among(Vec<Vertex>),
    Goal(Vertex),
}

pub(super) fn project(net: &Net, appearances: &[Position], budget: &Budget) -> Result<Net> {
    Net::explore(State::Among(vec![SOURCE]), budget, |state, next| {
        let members = match state {
            State::Goal(goal) => return Ok(net.group(*goal)),
            State::Among(members) => members,
        };
        let (mut by_look, mut work) = (BTreeMap::<Position, Vec<Vertex>>::new(), 0);
        let (mut reached, mut seen) = (members.clone(), FxHashSet::from_iter(members.iter().copied()));
        net.flood(&mut reached, |_, link| {
            work += 1;
            match appearances[link.position as usize] {
                SILENT => return seen.insert(link.target),
                look => by_look.entry(look).or_default().push(link.target),
            }
            false
        });
        let goals = reached.into_iter().filter(|vertex| net.group(*vertex).is_some());
        next.extend(goals.map(|goal| (SILENT, State::Goal(goal))));
        next.extend(by_look.into_iter().map(|(look, mut targets)| {
            targets.sort_unstable();
            targets.dedup();
            (look, State::Among(targets))
        }));
        budget.spend(work / 4).map(|()| None)
    })
}
