//! Removes limits by making the running totals part of each vertex.
//!
//! A total that can rise and fall may never settle, so it is followed only within a window. Dropping the routes
//! that leave the window gives a part of the candidates. Letting them pass gives all, and perhaps more.

use num_integer::Integer;
use smallvec::SmallVec;

use super::weights::Bound;
use super::{Budget, Limit, Link, NONE, Net, Result, SOURCE, Vertex};

/// Remainders modulo more than this would make a net too large to be of use.
const LONGEST_PERIOD: i128 = 1 << 10;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Total {
    /// No way on can break the limit.
    Kept,
    Is(i128),
    /// All that is known of an equality's total outside the window.
    Remainder(i128),
}

#[derive(Clone, Copy)]
pub(super) struct Window {
    /// How far past 0 and the limit a total is followed, in heaviest links. With 0, it is not followed at all.
    pub margin: i128,
    /// Whether a route that leaves the window passes.
    pub lenient: bool,
}

pub(super) struct Unfolding<'n> {
    net: &'n Net,
    sums: Vec<Sum>,
}

struct Sum {
    /// The limit from above is the last. An equality has one from below too.
    bounds: Vec<Bound>,
    limit: Limit,
    heaviest: i128,
    period: i128,
}

impl<'n> Unfolding<'n> {
    pub fn new(net: &'n Net, limits: &[Limit], budget: &Budget) -> Result<Self> {
        let (reversed, goals) = (net.reversed(), net.goals());
        let sums = limits.iter().map(|limit| {
            let weights = net.all_links().map(|(_, link)| limit.weights.of(link.position).abs());
            Ok(Sum {
                bounds: Bound::all(std::slice::from_ref(limit), &reversed, &goals, budget)?,
                heaviest: weights.max().unwrap_or(0),
                period: if limit.exact { period(net, &reversed, limit) } else { 1 },
                limit: limit.clone(),
            })
        });
        Ok(Self { net, sums: sums.collect::<Result<_>>()? })
    }

    /// Also says whether any route left the window.
    pub fn unfold(&self, window: Option<Window>, budget: &Budget) -> Result<(Net, bool)> {
        let start = (SOURCE, SmallVec::<[Total; 1]>::from_elem(Total::Is(0), self.sums.len()));
        let mut left_window = false;
        let net = Net::explore(start, budget, |(vertex, totals), next| {
            for &link in self.net.links(*vertex) {
                let after = self.sums.iter().zip(totals).map(|(sum, total)| {
                    let total = sum.after(*total, link, self.net)?;
                    match (total, window) {
                        (Total::Is(value), Some(window)) if !sum.is_within(value, window.margin) => {
                            left_window = true;
                            let vague = if sum.limit.exact {
                                Total::Remainder(value.mod_floor(&sum.period))
                            } else {
                                Total::Kept
                            };
                            window.lenient.then_some(vague)
                        }
                        _ => Some(total),
                    }
                });
                next.extend(
                    after.collect::<Option<_>>().map(|totals| (link.position, (link.target, totals))),
                );
            }
            Ok(self.net.group(*vertex))
        })?;
        Ok((net, left_window))
    }
}

impl Sum {
    fn is_within(&self, total: i128, margin: i128) -> bool {
        let reach = self.limit.most.abs().saturating_add(self.heaviest.saturating_mul(margin));
        margin > 0 && (total - self.limit.most).abs() <= reach
    }

    /// `None` if the limit can no longer be kept.
    fn after(&self, total: Total, link: Link, net: &Net) -> Option<Total> {
        let (weight, to) = (self.limit.weights.of(link.position), link.target);
        let ends = net.group(to).is_some();
        match total {
            Total::Kept => Some(total),
            Total::Remainder(rest) if ends => {
                ((rest + weight - self.limit.most) % self.period == 0).then_some(Total::Kept)
            }
            Total::Remainder(rest) => Some(Total::Remainder((rest + weight).mod_floor(&self.period))),
            Total::Is(total) => {
                let total = total + weight;
                let mut sides = self.bounds.iter().rev().zip([total, -total]);
                sides.clone().all(|(bound, total)| bound.may_hold(total, to)).then_some(())?;
                let is_safe =
                    sides.all(|(bound, total)| bound.safe_total(to).is_some_and(|safe| total <= safe));
                Some(if ends || is_safe { Total::Kept } else { Total::Is(total) })
            }
        }
    }
}

/// A multiple of what the cycles of each strongly connected component have in common. Modulo that, a route's
/// total depends only on how it gets from one component to the next.
fn period(net: &Net, reversed: &Net, limit: &Limit) -> i128 {
    let unit = limit.weights.unit(net);
    let (mut component, mut offsets) = (vec![NONE; net.vertices()], vec![0; net.vertices()]);
    let mut period = unit;
    for root in finishing_order(net).into_iter().rev() {
        if component[root as usize] != NONE {
            continue;
        }
        component[root as usize] = root;
        let mut common: i128 = 0;
        reversed.flood(&mut vec![root], |from, link| {
            let (to, offset) =
                (link.target as usize, offsets[from as usize] + limit.weights.of(link.position));
            let is_new = component[to] == NONE;
            if is_new {
                (component[to], offsets[to]) = (root, offset);
            } else if component[to] == root {
                common = common.gcd(&(offset - offsets[to]));
            }
            is_new
        });
        let multiple = (period / period.gcd(&common)).checked_mul(common);
        period =
            multiple.filter(|multiple| (1..=LONGEST_PERIOD).contains(&(multiple / unit))).unwrap_or(period);
    }
    period
}

/// The vertices in the order in which a depth-first search leaves them.
fn finishing_order(net: &Net) -> Vec<Vertex> {
    let (mut seen, mut order) = (vec![false; net.vertices()], Vec::new());
    let mut way = vec![(SOURCE, net.links(SOURCE).iter())];
    while let Some((vertex, links)) = way.last_mut() {
        match links.find(|link| !std::mem::replace(&mut seen[link.target as usize], true)) {
            Some(link) => way.push((link.target, net.links(link.target).iter())),
            None => {
                order.push(*vertex);
                way.pop();
            }
        }
    }
    order
}
