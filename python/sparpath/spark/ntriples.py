"""Reads N-Triples into a DataFrame, with Spark's own functions.

Joins compare terms as text, so each must have one spelling. That is the canonical one, in which the library prints them.
"""

import os
from collections.abc import Iterable

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

_CODE = r"\\u\p{XDigit}{4}|\\U\p{XDigit}{8}"
_IRI = rf'<(?=[A-Za-z][\w+.-]*+:|[^>]*\\)(?:[^\x00-\x20<>"{{}}|^`\\]++|{_CODE})*+>'
_BLANK = r"_:[\w\x{80}-\x{EFFFF}](?:\.*+[\w\x{80}-\x{EFFFF}-])*+"
_STRING = rf'"(?:[^"\\]++|\\[tbnrf"\'\\]|{_CODE})*+"'
_LITERAL = rf"{_STRING}(?:\s*+\^\^\s*+{_IRI}|\s*+@[A-Za-z]++(?:-[A-Za-z0-9]++)*+(?:--ltr|--rtl)?)?"
_FLAT = f"{_IRI}|{_BLANK}|{_LITERAL}"
_OBJECT = rf"(?:<<\(\s*+(?:{_IRI}|{_BLANK})\s*+{_IRI}\s*+)*+(?:{_FLAT})(?:\s*+\)>>)*+"
_LINE = rf"(?s)\A\s*+({_IRI}|{_BLANK})\s*+({_IRI})\s*+({_OBJECT})\s*+\.\s*+(?:#.*)?\z"
_NO_TRIPLE = rf"(?s)\A\s*+(?:VERSION\s*+{_STRING}\s*+)?(?:#.*)?\z"
# A plain line is canonical as it stands, and has no escape. Nearly all are, and need only be split at spaces.
_PLAIN_IRI = r"<[A-Za-z][\w+.-]*+:[!#-;=?-\[\]_a-z~\x80-\x{FFFD}]*+>"
_PLAIN_NODE = rf"(?:{_PLAIN_IRI}|_:\w++)"
_PLAIN_SUFFIX = rf"\^\^{_PLAIN_IRI}(?<!#string>)|@[a-z]++(?:-[a-z0-9]++)*+"
_PLAIN_LITERAL = rf'"[ !#-\[\]-~\x80-\x{{FFFD}}\x{{10000}}-\x{{10FFFF}}]*+"(?:{_PLAIN_SUFFIX})?'
_PLAIN_LINE = rf"\A{_PLAIN_NODE} {_PLAIN_IRI} (?:{_PLAIN_NODE}|{_PLAIN_LITERAL}) \.\z"
# A term with none of these is canonical as it stands.
_MAY_DIFFER = r'[\\\x00-\x1F\x7F\x{FFFE}\x{FFFF}]|\A<<|"\s+[@^]|\^\s|"@[^"]*[A-Z][^"]*\z|#string>\z'

_ESCAPES = {"t": "\t", "b": "\b", "n": "\n", "r": "\r", "f": "\f", '"': '"', "\\": "\\"}
_CANONICAL = {chr(code): f"\\u{code:04X}" for code in (*range(32), 0x7F, 0xFFFE, 0xFFFF)}
_CANONICAL |= {character: f"\\{letter}" for letter, character in _ESCAPES.items()}


def _looked_up(table: dict[str, str], key: Column) -> Column:
    """The value of a key, or else the key."""
    return F.coalesce(
        F.try_element_at(F.create_map(*(F.lit(text) for pair in table.items() for text in pair)), key), key
    )


def _pieces(text: Column) -> Column:
    """The text without its escapes, in pieces. A character that may need an escape is a piece of its own."""

    def decoded(piece: Column) -> Column:
        rest = F.substr(piece, F.lit(2))
        coded = F.decode(F.unhex(F.lpad(F.substr(piece, F.lit(3)), 8, "0")), "UTF-32")
        return (
            F.when(~piece.startswith("\\"), piece).when(F.length(rest) > 1, coded).otherwise(_looked_up(_ESCAPES, rest))
        )

    pattern = rf"(?s){_CODE}|\\.|[^\\\x00-\x1F\x7F\x{{FFFE}}\x{{FFFF}}]++|."
    return F.transform(F.regexp_extract_all(text, F.lit(pattern), 0), decoded)


def spelled(term: Column) -> Column:
    """The same column. It fails the job at a text that is plainly no term, such as an IRI with no brackets."""
    message = F.concat(F.lit("terms must be spelled as in N-Triples, such as <urn:a>, and this is not: "), term)
    return F.when(F.left(term, F.lit(1)).isin("<", "_", '"'), term).otherwise(F.raise_error(message))


def unescaped(text: Column) -> Column:
    return F.array_join(_pieces(text), "")


def _canonical(term: Column) -> Column:
    def flat(token: Column) -> Column:
        value = F.transform(
            _pieces(F.regexp_extract(token, r'(?s)\A"(.*)"', 1)), lambda piece: _looked_up(_CANONICAL, piece)
        )
        suffix = unescaped(F.regexp_replace(F.substring_index(token, '"', -1), r"\s", ""))
        suffix = F.when(suffix.startswith("@"), F.lower(suffix)).otherwise(suffix)
        suffix = F.replace(suffix, F.lit("^^<http://www.w3.org/2001/XMLSchema#string>"))
        literal = F.concat(F.lit('"'), F.array_join(value, ""), F.lit('"'), suffix)
        return F.when(token.startswith('"'), literal).otherwise(unescaped(token))

    tokens = F.regexp_extract_all(term, F.lit(rf"<<\(|\)>>|{_FLAT}"), 0)
    return F.when(term.rlike(_MAY_DIFFER), F.array_join(F.transform(tokens, flat), " ")).otherwise(term)


def read_ntriples(spark: SparkSession, path: str | os.PathLike[str] | Iterable[str | os.PathLike[str]]) -> DataFrame:
    """The triples of N-Triples files, as the columns `subject`, `predicate` and `object`.

    `path` is anything that `spark.read.text` takes: files, folders or patterns, compressed or not. They count as parts of
    one document, so a label is the same blank node in all of them. A line that is no triple fails the job that reads it.
    """
    paths = [path] if isinstance(path, str | os.PathLike) else path
    lines = spark.read.text([os.fspath(one) for one in paths]).where(~F.col("value").rlike(_NO_TRIPLE))
    # No line holds a line feed. A generator is evaluated once, where a plain column would be for each use of it.
    split = F.split(F.regexp_replace("value", _LINE, "$1\n$2\n$3"), "\n")
    split = F.when(F.is_valid_utf8("value"), split).otherwise(F.array(F.make_valid_utf8("value")))
    message = F.concat(
        F.col("_metadata.file_path"), F.lit(": this line is not N-Triples in UTF-8: "), F.left("value", F.lit(300))
    )
    checked = F.transform(
        F.array(split),
        lambda terms: F.when(F.size(terms) == 3, F.transform(terms, _canonical)).otherwise(F.raise_error(message)),
    )
    plain = F.array(F.split(F.left("value", F.length("value") - 2), " ", 3))
    either = F.when(F.is_valid_utf8("value") & F.col("value").rlike(_PLAIN_LINE), plain).otherwise(checked)
    terms, names = lines.select(F.explode(either).alias("terms")), ("subject", "predicate", "object")
    return terms.select(*(terms.terms[place].alias(name) for place, name in enumerate(names)))
