"""`Snapshot`: a dataset to query and update."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from . import sources
from ._native import Data, Options, Source
from .rows import Rows
from .terms import term

FilePath: TypeAlias = str | os.PathLike[str]


def _existing(path: FilePath) -> str:
    """Raises the `OSError` that `open` would."""
    os.stat(path := os.fsdecode(path))
    return path


def _files(
    files: Sequence[FilePath | Iterable[FilePath]],
    named_graphs: Mapping[str, FilePath] | None,
    format: str | None,
    base: str | None,
    lenient: bool,
) -> list[Source]:
    if any(hasattr(some, "read") for some in files):
        raise TypeError("expected the name of a file, and not an open one; `Snapshot.parse` takes its content")
    paths = [path for some in files for path in ([some] if isinstance(some, str | os.PathLike) else some)]
    graphs = [*((None, path) for path in paths), *(named_graphs or {}).items()]
    if not graphs:
        raise ValueError("there is nothing to load: name a file or a folder")
    return [Source(_existing(path), format, base, graph, lenient) for graph, path in graphs]


class Snapshot:
    """An RDF dataset, laid out for path search. Threads may share one.

    `Snapshot()` is empty. Make others with `load`, `parse`, `open`, `build`, `from_rdflib`, `from_pyoxigraph` or
    `from_edges`. Each query may use the prefixes that the data declares.
    """

    def __init__(self) -> None:
        self._start(Data.load([]), False)

    def _start(self, data: Data, is_lenient: bool) -> None:
        self._data, self._is_lenient, self._writer = data, is_lenient, threading.Lock()

    @classmethod
    def _of(cls, data: Data, is_lenient: bool = False) -> Snapshot:
        snapshot = cls.__new__(cls)
        snapshot._start(data, is_lenient)
        return snapshot

    @classmethod
    def load(
        cls,
        *files: FilePath | Iterable[FilePath],
        named_graphs: Mapping[str, FilePath] | None = None,
        format: str | None = None,
        base: str | None = None,
        lenient: bool = False,
    ) -> Snapshot:
        """Loads RDF files, folders or zip archives into memory. They may be in any format, compressed or not.

        `named_graphs` maps the IRI of a graph to its file. `format`, such as `"ttl"`, overrules what the content says.
        `base` is for relative IRIs. With `lenient`, what cannot be read is passed over, with a warning.
        """
        return cls._of(Data.load(_files(files, named_graphs, format, base, lenient)), lenient)

    @classmethod
    def parse(
        cls, text: str | bytes, *, format: str | None = None, base: str | None = None, lenient: bool = False
    ) -> Snapshot:
        """Loads RDF from a text, as `load` does from a file."""
        content = text.encode() if isinstance(text, str) else text
        return cls._of(Data.load([Source(content, format, base, None, lenient)]), lenient)

    @classmethod
    def build(
        cls,
        *files: FilePath | Iterable[FilePath],
        output: FilePath,
        max_memory: int | None = None,
        temp_dir: FilePath | None = None,
        named_graphs: Mapping[str, FilePath] | None = None,
        format: str | None = None,
        base: str | None = None,
        lenient: bool = False,
    ) -> Snapshot:
        """Loads files as `load` does, and saves them as `output`. They may be larger than memory.

        What does not fit in `max_memory` bytes, by default half of the memory, is sorted in `temp_dir`, by default the
        folder of the output.
        """
        inputs = _files(files, named_graphs, format, base, lenient)
        return cls._of(Data.build(output, inputs, max_memory, temp_dir), lenient)

    @classmethod
    def open(cls, saved: FilePath, *, in_place: bool = False, lenient: bool = False) -> Snapshot:
        """Opens a saved snapshot, at once whatever its size.

        With `in_place`, each update is saved in the file before it returns, and each query sees the updates of other
        programs. With `lenient`, queries may name IRIs that are not valid.
        """
        return cls._of(Data.open(_existing(saved), in_place), lenient)

    @classmethod
    def from_rdflib(cls, graph: Any) -> Snapshot:
        """A copy of a `Graph` or a `Dataset` of rdflib, with its prefixes."""
        return cls._of(Data.load(sources.of_rdflib(graph)))

    @classmethod
    def from_pyoxigraph(cls, store: Any) -> Snapshot:
        """A copy of a `Store` or a `Dataset` of pyoxigraph."""
        return cls._of(Data.load(sources.of_pyoxigraph(store)))

    @classmethod
    def from_edges(
        cls,
        frame: Any,
        source: str = "source",
        target: str = "target",
        *,
        predicate: str | None = None,
        attributes: Sequence[str] | None = None,
        namespace: str = "urn:sparpath:data:",
    ) -> Snapshot:
        """A graph with an edge for each row of a data frame of pandas or Polars, an Arrow table, or a dict of lists.

        `source` and `target` name columns. `predicate` names one too if there is such a column, and otherwise is the
        predicate of all edges, by default `edge`. The columns of `attributes`, by default all the others, become the edge's own data, as in
        `:a :edge :b {| :km 5 |}`.

        A name or a number becomes an IRI in `namespace`, whose prefix is `:`, with percent-encoding. A term stays as it
        is, and so does an IRI that starts with `http://`, `https://` or `urn:`.
        """
        return cls._of(Data.load(sources.of_edges(frame, source, target, predicate, attributes, namespace)))

    def save(self, file: FilePath) -> None:
        """Writes it to a file, whole or not at all. `open` and the command line read that."""
        if os.fspath(file).lower().endswith((".ttl", ".nt", ".nq", ".trig", ".n3", ".rdf", ".owl", ".jsonld")):
            raise ValueError("a snapshot is not an RDF file; name it like data.sparpath")
        self._data.save(file)

    @property
    def prefixes(self) -> dict[str, str]:
        """The prefixes that the data declares, without their colons."""
        return dict(self._data.prefixes())

    def __len__(self) -> int:
        """The number of quads."""
        return self._data.quads()

    def __copy__(self) -> Snapshot:
        """Takes no time. An update of the one does not change the other, unless they were opened `in_place`."""
        return self._of(self._data, self._is_lenient)

    def __repr__(self) -> str:
        return f"<sparpath.Snapshot of {len(self):,} quads>"

    def _options(
        self, substitutions: Mapping[str, object] | None, prefixes: Mapping[str, str] | None, **others: Any
    ) -> Options:
        return Options(
            prefixes=self.prefixes | {name: str(iri) for name, iri in (prefixes or {}).items()},
            substitutions=[(str(name), term(value)) for name, value in (substitutions or {}).items()],
            is_lenient=self._is_lenient,
            **others,
        )

    def query(
        self,
        text: str,
        substitutions: Mapping[str, object] | None = None,
        *,
        prefixes: Mapping[str, str] | None = None,
        base: str | None = None,
        union_default_graph: bool = False,
        timeout: float | None = None,
        max_memory: int | None = None,
        work_budget: int | None = None,
        threads: int | None = None,
    ) -> Rows | bool:
        """Runs a query. `ASK` gives a `bool`, and any other `Rows`. It releases the GIL, and stops on Ctrl-C.

        `substitutions` gives variables their values, each as `sparpath.term` reads it. `prefixes` are added to those of
        the data. After `timeout` seconds of waiting for rows, it raises `TimeoutError`. `max_memory` limits the bytes
        that the query holds, and `work_budget` the states that a hard `MATCH` stores for each start.
        """
        limits = {"timeout": timeout, "max_memory": max_memory, "work_budget": work_budget, "threads": threads}
        options = self._options(substitutions, prefixes, base=base, is_union=union_default_graph, **limits)
        results = self._data.query(text, options)
        return results if isinstance(results, bool) else Rows(results)

    def explain(
        self,
        text: str,
        substitutions: Mapping[str, object] | None = None,
        *,
        prefixes: Mapping[str, str] | None = None,
        base: str | None = None,
        union_default_graph: bool = False,
        timeout: float | None = None,
    ) -> str:
        """Runs a query to its end, and gives its plan and what each step did, as text for people."""
        options = self._options(substitutions, prefixes, base=base, is_union=union_default_graph, timeout=timeout)
        return self._data.explain(text, options)

    def update(
        self,
        text: str,
        *,
        prefixes: Mapping[str, str] | None = None,
        base: str | None = None,
        union_default_graph: bool = False,
        timeout: float | None = None,
    ) -> None:
        """Runs a SPARQL update, whole or not at all. Rows that earlier queries gave do not change.

        No file changes, unless the snapshot was opened `in_place`.
        """
        options = self._options(None, prefixes, base=base, is_union=union_default_graph, timeout=timeout)
        with self._writer:
            self._data = self._data.update(text, options)
