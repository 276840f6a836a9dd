"""Rows as columns, for PyArrow, pandas, Polars and DuckDB."""

from datetime import UTC, date, datetime
from decimal import Decimal

import duckdb
import pandas
import polars
import pyarrow
import pytest
import sparpath
from sparpath import Snapshot

XSD = {"xsd": "http://www.w3.org/2001/XMLSchema#"}


def column(cells):
    return Snapshot().query(f"SELECT ?x {{ VALUES ?x {{ {cells} }} }}", prefixes=XSD)


def numbers(digits):
    """10^digits rows, each a different number."""
    tables = "".join(
        f"VALUES ?d{place} {{ {' '.join(str(n * 10**place) for n in range(10))} }}" for place in range(digits)
    )
    return f"SELECT ({'+'.join(f'?d{place}' for place in range(digits))} AS ?n) {{ {tables} }}"


@pytest.mark.parametrize(
    ("cells", "kind", "expected"),
    [
        ("9007199254740993 UNDEF '7'^^xsd:byte", "int64", [9007199254740993, None, 7]),
        ("0.1 -20 123456789012345678901", "decimal128(22, 1)", [Decimal("0.1"), -20, 123456789012345678901]),
        ("1e0 2 0.5", "double", [1.0, 2.0, 0.5]),
        ("true '0'^^xsd:boolean UNDEF", "bool", [True, False, None]),
        ("'2020-02-29'^^xsd:date", "date32[day]", [date(2020, 2, 29)]),
        ("'1969-01-01T00:00:00.5'^^xsd:dateTime", "timestamp[us]", [datetime(1969, 1, 1, 0, 0, 0, 500000)]),
        ("'2020-01-01T01:00:00+01:00'^^xsd:dateTime", "timestamp[us, tz=UTC]", [datetime(2020, 1, 1, tzinfo=UTC)]),
        ("<urn:a> 'b'@en '' UNDEF", "large_string", ["urn:a", "b", "", None]),
        ("", "large_string", []),
    ],
)
def test_the_type_of_a_column(cells, kind, expected):
    rows = column(cells)
    for table in rows.to_arrow(), pyarrow.table(rows):
        assert (str(table["x"].type), table["x"].to_pylist()) == (kind, expected)
    assert rows.to_polars()["x"].to_list() == polars.DataFrame(rows)["x"].to_list() == expected
    in_pandas = [None if pandas.isna(cell) else cell for cell in rows.to_pandas()["x"]]
    assert in_pandas == ([pandas.Timestamp(*expected)] if kind.startswith("date") else expected)


def test_short_decimals_are_floats_only_in_frames():
    rows = column("0.1 -2 1234567890123.45")
    assert column("1.5").to_arrow()["x"].to_pylist() == [Decimal("1.5")]
    assert pyarrow.table(rows)["x"].to_pylist() == [Decimal("0.1"), -2, Decimal("1234567890123.45")]
    assert list(rows.to_pandas()["x"]) == list(rows.to_polars()["x"]) == [0.1, -2.0, 1234567890123.45]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1e0 9007199254740993", ["1e0", "9007199254740993"]),
        ("1 'a'", ["1", "a"]),
        (f"1 {'9' * 39}", ["1", "9" * 39]),
        ("'2020-01-01'^^xsd:date '2020-01-01Z'^^xsd:date", ["2020-01-01", "2020-01-01Z"]),
    ],
)
def test_nothing_is_rounded(cells, expected):
    with pytest.warns(sparpath.SparpathWarning, match=r"\?x exactly"):
        assert column(cells).to_arrow()["x"].to_pylist() == expected


def test_the_type_of_a_column_is_that_of_all_its_batches():
    def late(first, last):
        return Snapshot().query(f"SELECT (IF(?n < 9000, {first}, {last}) AS ?x) {{ {numbers(4)} }} ORDER BY ?n")

    assert late("?unbound", "7").to_arrow()["x"].to_pylist() == 9000 * [None] + 1000 * [7]
    with pytest.warns(sparpath.SparpathWarning, match=r"\?x exactly"):
        assert late("'a'", "7").to_arrow()["x"].to_pylist() == 9000 * ["a"] + 1000 * ["7"]


def test_terms_can_be_spelled_in_full():
    spelled = column("<urn:a> 'urn:a' 'b'@en 1").to_arrow(typed=False)["x"].to_pylist()
    assert spelled == ["<urn:a>", '"urn:a"', '"b"@en', f'"1"^^<{XSD["xsd"]}integer>']


def test_duckdb_reads_many_batches():
    rows = Snapshot().query(numbers(5))
    assert duckdb.sql("SELECT count(*), sum(n) FROM rows").fetchall() == [(100_000, 4_999_950_000)]
    assert len(list(pyarrow.RecordBatchReader.from_stream(rows))) > 10


def test_rows_that_are_too_many_to_keep_are_read_twice():
    columns = " ".join(f"(?n AS ?c{number})" for number in range(55))
    rows = Snapshot().query(f"SELECT {columns} {{ {numbers(5)} }}")
    begun = iter(rows)
    assert next(begun).c0.value == 0 and len(rows) == 100_000 == 1 + sum(1 for _ in begun)
    rows = Snapshot().query(f"SELECT {columns} {{ {numbers(5)} }}")
    assert len(rows) == 100_000
    assert sum(rows.to_arrow(typed=True)["c54"].to_pylist()) == 4_999_950_000


def test_rows_with_no_column():
    rows = Snapshot().query("SELECT * {}")
    assert rows.to_arrow().shape == rows.to_pandas().shape == (1, 0)
