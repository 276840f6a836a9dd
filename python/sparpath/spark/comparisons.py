"""SPARQL's comparisons of a column of terms with a constant, with Spark's own functions.

They follow `value/compare.rs` of the library: an error counts as false, and numbers are compared exactly unless one is a
float or a double. The constant goes through the same expressions as the column, and Spark folds those.
"""

import operator
from collections.abc import Callable

from pyspark.sql import Column
from pyspark.sql import functions as F

from ..errors import UnsupportedError
from ..terms import XSD
from .ntriples import unescaped

_ORDERS: dict[str, Callable[[Column, int], Column]] = {
    "=": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_INTEGERS: dict[str, tuple[int | None, int | None]] = {
    "integer": (None, None),
    "positiveInteger": (1, None),
    "nonNegativeInteger": (0, None),
    "negativeInteger": (None, -1),
    "nonPositiveInteger": (None, 0),
}
for _name, _bits in {"Long": 64, "Int": 32, "Short": 16, "Byte": 8}.items():
    _INTEGERS[_name.lower()] = (-(2 ** (_bits - 1)), 2 ** (_bits - 1) - 1)
    _INTEGERS[f"unsigned{_name}"] = (0, 2**_bits - 1)

_DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)"
_FLOATING = rf"{_DECIMAL}(?:[eE][+-]?\d+)?|[+-]?(?i:inf|infinity|nan)"
_YEAR, _MONTH, _DAY = r"-?(?:[1-9]\d{4,}|\d{4})", "(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_TIME = r"(?:(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,18})?|24:00:00(?:\.0+)?)"
_ZONE = r"(?:Z|[+-](?:(?:0\d|1[0-3]):[0-5]\d|14:00))"
_MONTHS, _SECONDS = r"(?:\d+Y)?(?:\d+M)?", r"(?:\d+D)?(?:T(?=\d)(?:\d+H)?(?:\d+M)?(?:\d+(?:\.\d+)?S)?)?"
# A constant of one of these types is refused. Their patterns only tell a value from a text that has none.
_OTHERS = {
    "time": f"{_TIME}{_ZONE}?",
    "gYear": f"{_YEAR}{_ZONE}?",
    "gYearMonth": f"{_YEAR}-{_MONTH}{_ZONE}?",
    "gMonth": f"--{_MONTH}{_ZONE}?",
    "gMonthDay": f"--(?!02-3|0[469]-31|11-31){_MONTH}-{_DAY}{_ZONE}?",
    "gDay": f"---{_DAY}{_ZONE}?",
    "duration": rf"-?P(?=[\dT]){_MONTHS}{_SECONDS}",
    "yearMonthDuration": rf"-?P(?=[\dT]){_MONTHS}",
    "dayTimeDuration": rf"-?P(?=[\dT]){_SECONDS}",
}


def _text(term: Column, names: str, pattern: str) -> Column:
    """The text of a literal that has one of these datatypes and matches a pattern, and otherwise null."""
    return F.when(
        term.rlike(rf'\A"(?:{pattern})"\^\^<\Q{XSD}\E(?:{names})>\z'), F.split_part(term, F.lit('"'), F.lit(2))
    )


def _let(value: Column, body: Callable[[Column], Column]) -> Column:
    """Names a value. Each use of a plain column copies its expression, until Java cannot compile the method."""
    return F.transform(F.array(value), body)[0]


def _order(left: Column, right: Column) -> Column:
    """-1, 0 or 1, and null if either is."""
    return _let(left, lambda value: F.when(value < right, -1).when(value > right, 1).when(value == right, 0))


def _exact(term: Column) -> Column:
    """The text of an integer in the range of its datatype, or of a decimal."""
    name, text = F.regexp_extract(term, r"#(\w+)>\z", 1), _text(term, "|".join(_INTEGERS), r"[+-]?\d+")
    # A number that is too long for a decimal is on the same side of every bound as 10^30 with its sign.
    size = F.coalesce(text.try_cast("decimal(38,0)"), (F.signum(text.try_cast("double")) * 1e30).cast("decimal(38,0)"))
    low, high = (
        F.try_element_at(F.str_to_map(F.lit(bounds)), name).try_cast("decimal(38,0)")
        for bounds in (",".join(f"{key}:{pair[side]}" for key, pair in _INTEGERS.items()) for side in range(2))
    )
    is_outside = F.coalesce(F.greatest(low, F.least(high, size)) != size, F.lit(False))
    return F.when(~is_outside, F.coalesce(text, _text(term, "decimal", _DECIMAL)))


def _exact_order(left: Column, right: Column) -> Column:
    """Compares the texts of two numbers of any length: by their signs, the lengths of their whole parts, and their digits."""

    def sign(text: Column) -> Column:
        return F.when(text.rlike(r"\A-.*[1-9]"), -1).when(text.rlike("[1-9]"), 1).when(text.isNotNull(), 0)

    def size(text: Column) -> Column:
        whole, fraction = F.regexp_extract(text, r"\A[+-]?0*(\d*)", 1), F.regexp_extract(text, r"\.(\d*[1-9])", 1)
        return F.concat(F.lpad(F.length(whole).cast("string"), 10, "0"), whole, fraction)

    return F.when(sign(left) == sign(right), sign(right) * _order(size(left), size(right))).otherwise(
        _order(sign(left), sign(right))
    )


def _floating(term: Column, names: str) -> Column:
    return F.regexp_replace(_text(term, names, _FLOATING), r"(?i)[+-]?nan", "NaN")


def _numeric_order(left: Column, right: Column, datatype: str) -> Column:
    """Compares in the wider of the two types. `datatype` is that of the right side."""

    def widened(term: Column) -> Column:
        single = _floating(term, "float").try_cast("float").cast("double")
        return F.nanvl(
            F.coalesce(single, F.coalesce(_floating(term, "double"), _exact(term)).try_cast("double")), F.lit(None)
        )

    def single(term: Column) -> Column:
        return F.nanvl(F.coalesce(_floating(term, "float"), _exact(term)).try_cast("float"), F.lit(None))

    doubles, singles = _order(widened(left), widened(right)), _order(single(left), single(right))
    if datatype == "double":
        return doubles
    order = F.when(left.endswith("#double>"), doubles).when(left.endswith("#float>"), singles)
    return order.otherwise(
        singles if datatype == "float" else _let(_exact(left), lambda text: _exact_order(text, _exact(right)))
    )


def _moment(term: Column, is_date: bool) -> tuple[Column, Column]:
    """The seconds of a date or a dateTime since 1970, and whether it has a time zone."""
    names, time = ("date", "") if is_date else ("dateTime|dateTimeStamp", f"T{_TIME}")
    text = _text(term, names, f"{_YEAR}-{_MONTH}-{_DAY}{time}{_ZONE}?")

    def number(pattern: str) -> Column:
        return F.concat(F.lit("0"), F.regexp_extract(text, pattern, 1)).try_cast("decimal(20,18)")

    days = F.unix_date(F.regexp_extract(text, r"\A-?\d+-\d+-\d+", 0).try_cast("date")).cast("long")
    zone = 60 * number(r"[+-](\d\d):\d\d\z").cast("long") + number(r"[+-]\d\d:(\d\d)\z").cast("long")
    minutes = 60 * (24 * days + number(r"T(\d\d)").cast("long")) + number(r"T\d\d:(\d\d)").cast("long")
    minutes -= F.when(text.rlike(r"-\d\d:\d\d\z"), -zone).otherwise(zone)
    return (60 * minutes).cast("decimal(18,0)") + number(r"T\d\d:\d\d:([\d.]+)"), text.rlike(rf"{_ZONE}\z")


def _moment_order(left: Column, right: Column, is_date: bool) -> Column:
    """A time with no zone may be up to 14 hours off, so beside one with a zone it is in order only if it is farther."""
    (first, first_has_zone), (second, second_has_zone) = _moment(left, is_date), _moment(right, is_date)
    return F.when((first_has_zone == second_has_zone) | (F.abs(first - second) > 14 * 3600), _order(first, second))


def _boolean(term: Column) -> Column:
    return _text(term, "boolean", "true|false|1|0").isin("true", "1")


def _suffix(term: Column) -> Column:
    """What follows the text of a literal, and null for any other term."""
    return F.when(term.startswith('"'), F.substring_index(term, '"', -1))


def _string(term: Column) -> Column:
    text = F.regexp_extract(term, r'(?s)\A"(.*)"', 1)
    return F.when(text.contains("\\"), unescaped(text)).otherwise(text)


def _is_opaque(term: Column) -> Column:
    """Whether it is `!=` to every other term."""
    return F.coalesce(_suffix(term).startswith("@"), F.lit(True))


def _has_value(term: Column) -> Column:
    """Whether it is a string, or a literal of a known datatype that allows its text."""
    values = [
        _exact(term),
        _floating(term, "float|double"),
        _boolean(term),
        _moment(term, True)[0],
        _moment(term, False)[0],
    ]
    values += [_text(term, name, pattern) for name, pattern in _OTHERS.items()]
    return term.endswith('"') | F.coalesce(*(value.cast("string") for value in values)).isNotNull()


def compare(term: Column, sign: str, constant: str) -> Column:
    """Whether `term sign constant` is true. It is never null."""
    suffix, fixed = constant.rpartition('"')[2], F.lit(constant)
    is_literal, datatype = constant.startswith('"'), suffix.removeprefix(f"^^<{XSD}").removesuffix(">")
    if constant.startswith("<<") or is_literal and datatype in _OTHERS:
        raise UnsupportedError(
            f"a path on Spark cannot have a comparison with {f'an xsd:{datatype}' if is_literal else 'a triple term'}"
        )
    is_opaque = not is_literal or suffix.startswith("@")
    if sign in ("=", "!=") and is_opaque or sign == "=" and not suffix:
        return term == fixed if sign == "=" else term != fixed

    return _let(term, lambda value: _by_value(value, sign, fixed, suffix if is_literal else None))


def _by_value(term: Column, sign: str, fixed: Column, suffix: str | None) -> Column:
    """`suffix` follows the text of the constant, if that is a literal."""
    datatype, order = (suffix or "").removeprefix(f"^^<{XSD}").removesuffix(">"), F.lit(None).cast("int")
    if suffix is not None and not suffix.startswith("^"):
        order = F.when(_suffix(term) == suffix, _order(_string(term), _string(fixed)))
    elif datatype in (*_INTEGERS, "decimal", "float", "double"):
        order = _numeric_order(term, fixed, datatype)
    elif datatype == "boolean":
        order = _order(_boolean(term), _boolean(fixed))
    elif datatype in ("date", "dateTime", "dateTimeStamp"):
        order = _moment_order(term, fixed, datatype == "date")
    # Any term but NaN is equal to itself, even one that has no value.
    is_same = (term == fixed) & ~F.coalesce(_floating(fixed, "float|double") == "NaN", F.lit(False))
    order = F.when(is_same, 0).otherwise(order)
    if sign != "!=":
        return F.coalesce(_ORDERS[sign](order, 0), F.lit(False))
    return _is_opaque(term) | F.coalesce(order != 0, _has_value(fixed) & _has_value(term))
