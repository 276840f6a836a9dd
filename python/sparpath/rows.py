"""The results of a query."""

from __future__ import annotations

import html
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, SupportsIndex, overload

from ._native import ArrowStream, Results
from .terms import Term

if TYPE_CHECKING:
    import pandas
    import polars
    import pyarrow

SHOWN_ROWS = 20
SHOWN_CHARACTERS = 120


class Row(tuple[Term | None, ...]):
    """A tuple of terms, with `None` where a variable is unbound. `row["name"]` and `row.name` give one by its variable."""

    __slots__ = ()
    _columns: ClassVar[dict[str, int]] = {}

    @overload
    def __getitem__(self, key: str | SupportsIndex) -> Term | None: ...
    @overload
    def __getitem__(self, key: slice) -> tuple[Term | None, ...]: ...
    def __getitem__(self, key: str | SupportsIndex | slice) -> Any:
        return tuple.__getitem__(self, self._columns[key] if isinstance(key, str) else key)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def _asdict(self) -> dict[str, Term | None]:
        """The term of each variable."""
        return dict(zip(self._columns, self, strict=True))

    def __reduce__(self) -> tuple[Any, ...]:
        return _row, (list(self._columns), tuple(self))

    def __repr__(self) -> str:
        return f"Row({', '.join(f'{name}={value!r}' for name, value in self._asdict().items())})"


def _row_class(variables: list[str]) -> type[Row]:
    """Properties, unlike `__getattr__`, also serve variables that are named like a tuple's methods, such as `?count`."""

    def reader(column: int) -> property:
        return property(lambda row: tuple.__getitem__(row, column))

    columns = {name: column for column, name in enumerate(variables)}
    readers = {name: reader(column) for name, column in columns.items() if not name.startswith("_")}
    return type("Row", (Row,), {**readers, "__slots__": (), "_columns": columns})


def _row(variables: list[str], terms: tuple[Term | None, ...]) -> Row:
    return _row_class(variables)(terms)


class Rows:
    """The rows of a `SELECT`, or the triples of a `CONSTRUCT` or a `DESCRIBE`. They can be read any number of times.

    Iterate for terms. For columns, use `to_pandas` and its kin, or hand this object to anything that takes an Arrow C
    stream, such as `pyarrow.table`, `polars.DataFrame` or a query of DuckDB.
    """

    def __init__(self, results: Results) -> None:
        self._results = results
        self._stream: ArrowStream | None = None

    @property
    def variables(self) -> list[str]:
        """The names of the columns, without `?`."""
        return self._results.variables

    def __iter__(self) -> Iterator[Row]:
        row = _row_class(self.variables)
        for batch in self._results.batches():
            yield from map(row, batch)

    def __len__(self) -> int:
        """The number of rows. This runs the query to its end."""
        return self._results.count()

    def __bool__(self) -> bool:
        return self._results.count(0) > 0

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        if self._stream is None:
            self._stream = self._results.stream(is_typed=True, keeps_all=False, prefers_doubles=False)
        return self._stream.__arrow_c_stream__(requested_schema)

    def to_arrow(self, *, typed: bool = True) -> pyarrow.Table:
        """All the rows as a table of PyArrow.

        A column of numbers, booleans, dates or times gets the type that holds all of them exactly. Any other is text: an
        IRI with no brackets, or a literal with no datatype or language. Unless `typed`, each term is spelled as in
        N-Triples, which loses nothing.
        """
        import pyarrow

        return pyarrow.table(self._results.stream(is_typed=typed, keeps_all=True, prefers_doubles=False))

    def to_polars(self, *, typed: bool = True) -> polars.DataFrame:
        """All the rows as a data frame of Polars, with the types of `to_arrow`, and decimals as for `to_pandas`."""
        import polars

        return polars.DataFrame(self._results.stream(is_typed=typed, keeps_all=True, prefers_doubles=True))

    def to_pandas(self, *, typed: bool = True) -> pandas.DataFrame:
        """All the rows as a data frame of pandas, with the types of `to_arrow`. It needs PyArrow too.

        Decimals of up to 15 digits become floats, which print the same and can be computed with.
        Where a value is missing, numbers and booleans get pandas' nullable types, so that no integer becomes a float.
        """
        import pandas
        import pyarrow

        nullable = {"int64": pandas.Int64Dtype(), "double": pandas.Float64Dtype(), "bool": pandas.BooleanDtype()}

        def series(column: pyarrow.ChunkedArray) -> Any:
            dtype: Any = nullable.get(str(column.type)) if column.null_count else None
            if pyarrow.types.is_decimal(column.type):
                dtype = pandas.ArrowDtype(column.type)
            elif pyarrow.types.is_large_string(column.type):
                # With no type, PyArrow would make an object for each cell.
                is_old = pandas.__version__.startswith("2.")
                dtype = pandas.StringDtype("pyarrow") if is_old else pandas.StringDtype("pyarrow", float("nan"))
            return column.to_pandas(types_mapper=lambda _: dtype, date_as_object=False)

        table = pyarrow.table(self._results.stream(is_typed=typed, keeps_all=True, prefers_doubles=True))
        columns = {name: series(table[name]) for name in table.column_names}
        return pandas.DataFrame(columns, index=pandas.RangeIndex(table.num_rows), copy=False)

    def _preview(self) -> tuple[list[list[str]], str]:
        """The header and the first rows, and a line on how many there are."""
        most = 100_000
        count = self._results.count(most)
        total = f"more than {most:,} rows" if count > most else f"{count:,} row{'' if count == 1 else 's'}"
        rows = [
            [cell if len(cell) <= SHOWN_CHARACTERS else cell[: SHOWN_CHARACTERS - 1] + "…" for cell in row]
            for row in self._results.preview(SHOWN_ROWS)
        ]
        header = [f"?{name}" for name in self.variables]
        return [header, *rows], f"the first {len(rows)} of {total}" if count > len(rows) else total

    def __repr__(self) -> str:
        rows, total = self._preview()
        rows = [["".join(c if c.isprintable() else f"\\u{ord(c):04X}" for c in cell) for cell in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, ["─" * width for width in widths])
        return "\n".join([*("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows), f"({total})"])

    def _repr_html_(self) -> str:
        (header, *rows), total = self._preview()

        def line(tag: str, cells: list[str]) -> str:
            shown = (f'<{tag} style="text-align: left">{html.escape(cell)}</{tag}>' for cell in cells)
            return f"<tr>{''.join(shown)}</tr>"

        body = "".join(line("td", row) for row in rows)
        return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table><p>{total}</p>"
