"""Paths and tests as the trees that the library's `Path::to_relation_algebra` gives, and what can be told from them."""

from collections.abc import Iterator
from typing import Any, TypeAlias

Tree: TypeAlias = list[Any]


def parts(tree: Tree) -> Iterator[Tree]:
    """A path or a test, and all those inside it."""
    yield tree
    match tree:
        case ["sequence" | "alternative" | "and" | "or", inner]:
            pass
        case ["check" | "not" | "leads" | "repeat", only, *_]:
            inner = [only]
        case ["intersect" | "except", *inner]:
            pass
        case _:
            inner = []
    for part in inner:
        yield from parts(part)


def has(tree: Tree, operator: str) -> bool:
    return any(part[0] == operator for part in parts(tree))


def inverse(path: Tree) -> Tree:
    match path:
        case ["step" | "step_except" as operator, is_backward, predicates]:
            return [operator, not is_backward, predicates]
        case ["sequence" | "alternative" as operator, inner]:
            return [operator, [inverse(part) for part in reversed(inner)]]
        case ["repeat", body, low, high]:
            return ["repeat", inverse(body), low, high]
        case ["intersect" | "except" as operator, left, right]:
            return [operator, inverse(left), inverse(right)]
    return path


def takes_a_step(path: Tree) -> bool:
    """Whether each of its pairs surely comes from at least one edge."""
    match path:
        case ["sequence", inner]:
            return any(map(takes_a_step, inner))
        case ["alternative", inner]:
            return all(map(takes_a_step, inner))
        case ["repeat", body, low, _]:
            return bool(low) and takes_a_step(body)
        case ["intersect" | "except", left, _]:
            return takes_a_step(left)
    return bool(path[0] != "check")
