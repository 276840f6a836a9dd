"""Evaluates a path by joins.

A path is applied to a *frontier*: rows of an `origin`, which is only carried along, and the `node` that has been reached
from it. A closure is semi-naive (Bancilhon, 1986): each round follows only the rows that the last one found. A large
counter squares the relation of its body.
"""

import functools
import operator
from collections.abc import Callable, Iterable

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from .algebra import Tree, has, inverse, parts, takes_a_step
from .checkpoints import Checkpoints
from .comparisons import compare
from .ntriples import spelled

# A counter of up to so many repeats takes one join for each.
MOST_REPEATS_IN_SEQUENCE = 16
# The rows of a closure are put together again after so many rounds, since each part adds tasks to each later round.
MOST_PARTS = 8
# About the 10 MB up to which Spark itself broadcasts a side of a join.
MOST_BROADCAST_ROWS = 100_000

Advance = Callable[[DataFrame], DataFrame]


def _union(frames: Iterable[DataFrame]) -> DataFrame:
    return functools.reduce(DataFrame.unionByName, frames)


def _identity(nodes: DataFrame) -> DataFrame:
    return nodes.select(F.col("node").alias("origin"), "node")


def _set_of(frontier: DataFrame) -> DataFrame:
    """Its nodes, all with one origin."""
    return frontier.select(F.lit(0).alias("origin"), "node")


def _compose(frontier: DataFrame, relation: DataFrame) -> DataFrame:
    edges = relation.select(F.col("origin").alias("node"), F.col("node").alias("far"))
    return frontier.join(edges, "node").select("origin", F.col("far").alias("node"))


def _condition(test: Tree) -> Column:
    """For a test that follows no path."""
    match test:
        case ["and", inner]:
            return functools.reduce(operator.and_, map(_condition, inner), F.lit(True))
        case ["or", inner]:
            return functools.reduce(operator.or_, map(_condition, inner), F.lit(False))
        case ["not", negated]:
            return ~_condition(negated)
    return compare(F.col("node"), test[1], test[2])


class Evaluation:
    """One path over one DataFrame of triples."""

    def __init__(self, triples: DataFrame, path: Tree) -> None:
        # This refuses a comparison before any job runs.
        for part in parts(path):
            if part[0] == "compare":
                _condition(part)
        self._path, self._checkpoints = path, Checkpoints(triples.sparkSession)
        self._triples = triples.select("subject", "predicate", "object").dropna()
        predicates = sorted({part[2] for part in parts(path) if part[0] == "step"})
        # A predicate with no brackets would match nothing, so it is looked for too, and fails the job.
        is_used = F.col("predicate").isin(predicates + [iri[1:-1] for iri in predicates])
        edges = self._triples if has(path, "step_except") else self._triples.where(is_used)
        self._edges = edges.withColumn("predicate", spelled(F.col("predicate")))
        if has(path, "repeat") or sum(part[0].startswith("step") for part in parts(path)) > 1:
            self._edges = self._checkpoints.cut(self._edges)
        threshold = triples.sparkSession.conf.get("spark.sql.autoBroadcastJoinThreshold")
        self._most_broadcast = 0 if str(threshold).startswith("-") else MOST_BROADCAST_ROWS
        self._is_anchored = False
        self._passing: dict[str, DataFrame] = {}

    def pairs(self, starts: DataFrame | None) -> DataFrame:
        """The pairs from these nodes, or from all, each once."""
        self._is_anchored = starts is not None
        found = self._follow(None if starts is None else _identity(starts.distinct()), self._path)
        return found if self._path[0] == "repeat" else found.distinct()

    @functools.cached_property
    def _everywhere(self) -> DataFrame:
        """Each node that matters, as its own origin. If the path takes a step, those are the ends of its edges."""
        triples = self._edges if takes_a_step(self._path) else self._triples
        return _identity(triples.select(F.explode(F.array("subject", "object")).alias("node")).distinct())

    def _follow(self, frontier: DataFrame | None, path: Tree) -> DataFrame:
        """Where a path leads, perhaps with repeats. `None` stands for `_everywhere`, which a first step need not list."""
        start = self._everywhere if frontier is None else frontier
        match path:
            case ["step" | "step_except" as kind, is_backward, predicates]:
                is_named = F.col("predicate").isin(predicates)
                near, far = ("object", "subject") if is_backward else ("subject", "object")
                edges = self._edges.where(is_named if kind == "step" else ~is_named)
                edges = edges.select(F.col(near).alias("origin"), F.col(far).alias("node"))
                return edges if frontier is None else _compose(frontier, edges)
            case ["check", test]:
                return self._check(start, test)
            case ["sequence", [first, *rest]]:
                frontier = self._follow(frontier, first)
                for part in rest:
                    frontier = self._follow(frontier if part[0] == "check" else frontier.distinct(), part)
                return frontier
            case ["sequence", []]:
                return start
            case ["alternative", []]:
                return start.limit(0)
            case ["alternative", inner]:
                frontier = None if frontier is None else self._checkpoints.cut(frontier)
                return _union(self._follow(frontier, part) for part in inner)
            case ["intersect" | "except" as kind, left, right]:
                # Both sides must start at the same node, so that is carried with the origin.
                marked = None
                if frontier is not None:
                    marked = self._checkpoints.cut(frontier).select(F.struct("origin", "node").alias("origin"), "node")
                how = "semi" if kind == "intersect" else "anti"
                found = self._follow(marked, left).join(self._follow(marked, right), ["origin", "node"], how)
                return found if marked is None else found.select(F.col("origin.origin").alias("origin"), "node")
        return self._repeat(frontier, *path[1:])

    def _check(self, frontier: DataFrame, test: Tree) -> DataFrame:
        """The rows whose node passes a test."""
        if not has(test, "leads"):
            return frontier.where(_condition(test))
        if test[0] == "and":
            return functools.reduce(self._check, sorted(test[1], key=lambda part: has(part, "leads")), frontier)
        if self._is_anchored or test[0] == "or":
            frontier = self._checkpoints.cut(frontier)
        match test:
            case ["or", inner]:
                return _union(self._check(frontier, part) for part in inner)
            case ["not", ["leads", path]]:
                return frontier.join(self._leading(frontier, path), "node", "anti")
            case ["not", negated]:
                return frontier.join(self._check(frontier, negated).select("node"), "node", "anti")
        return frontier.join(self._leading(frontier, test[1]), "node", "semi")

    def _leading(self, frontier: DataFrame, path: Tree) -> DataFrame:
        """A set that has just those nodes of a frontier from which a path leads anywhere, and perhaps other nodes."""
        if self._is_anchored:
            found = self._follow(_identity(frontier.select("node").distinct()), path)
            return found.select(F.col("origin").alias("node"))
        # Going backward from everywhere takes a set, where going forward would take pairs.
        if (key := repr(path)) not in self._passing:
            found = self._follow(_set_of(self._everywhere), inverse(path))
            self._passing[key] = self._checkpoints.cut(found.select("node").distinct())
        return self._passing[key]

    def _repeat(self, frontier: DataFrame | None, body: Tree, low: int, high: int | None) -> DataFrame:
        """Gives each row once."""
        advance: Advance = functools.partial(self._follow, path=body)
        once = None
        if not self._is_anchored and (frontier is None or not has(body, "repeat")):
            once = self._checkpoints.cut(self._follow(None, body).distinct())
            advance = functools.partial(_compose, relation=once)
        required = low
        if frontier is None and once is not None and low > 0:
            frontier, required = once, low - 1
        else:
            frontier = self._checkpoints.cut((self._everywhere if frontier is None else frontier).distinct())
        if required > MOST_REPEATS_IN_SEQUENCE:
            if once is None:
                near = self._closure(self._checkpoints.cut(_set_of(frontier).distinct()), advance, required - 1)
                once = advance(_identity(near)).distinct()
            frontier = self._power(frontier, once, required)
        else:
            for _ in range(required):
                frontier = self._checkpoints.cut(advance(frontier).distinct())
        return self._closure(frontier, advance, None if high is None else high - low)

    def _closure(self, frontier: DataFrame, advance: Advance, most_rounds: int | None) -> DataFrame:
        """A frontier, which has each row once, and the rows that up to so many rounds add to it."""
        found, rounds, is_small = [frontier], 0, False
        while rounds != most_rounds:
            new = self._unseen(advance(frontier).distinct(), _union(found), may_be_few=is_small)
            frontier, count = self._checkpoints.cut_and_count(new)
            if count == 0:
                break
            found, rounds, is_small = [*found, frontier], rounds + 1, count <= self._most_broadcast
            if len(found) > MOST_PARTS:
                found = [self._checkpoints.cut(_union(found).hint("rebalance"))]
        return _union(found)

    def _unseen(self, rows: DataFrame, seen: DataFrame, *, may_be_few: bool) -> DataFrame:
        """The rows that are not among those seen. A few are broadcast, so that the many are scanned and not shuffled."""
        if may_be_few:
            rows, count = self._checkpoints.cut_and_count(rows)
            if count <= self._most_broadcast:
                seen = F.broadcast(seen.join(F.broadcast(rows), ["origin", "node"], "semi"))
        return rows.join(seen, ["origin", "node"], "anti")

    def _power(self, frontier: DataFrame, relation: DataFrame, exponent: int) -> DataFrame:
        """Follows a relation so many times, with two joins for each binary digit."""
        while True:
            relation, count = self._checkpoints.cut_and_measure(relation)
            if exponent % 2 or count == 0:
                frontier = self._checkpoints.cut(_compose(frontier, relation).distinct())
            exponent //= 2
            if exponent == 0 or count == 0:
                return frontier
            relation = _compose(relation, relation).distinct()
