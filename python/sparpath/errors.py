"""The exceptions and the warning of this package. Their messages are those of the command line."""

import os
import sys
import warnings
from types import FrameType


class Error(Exception):
    """Any error of this package."""


class ParseError(Error, ValueError):
    """A query, an update or a path is not valid. `line` and `column` count from 1."""

    def __init__(self, message: str, line: int, column: int) -> None:
        super().__init__(message, line, column)
        self.line, self.column = line, column

    def __str__(self) -> str:
        return str(self.args[0])


class LoadError(Error, ValueError):
    """RDF cannot be read."""


class QueryError(Error):
    """A query or an update has failed while it ran."""


class SnapshotError(Error):
    """A saved snapshot cannot be read or written."""


class UnsupportedError(Error, ValueError):
    """A path has a part that cannot run on Spark."""


class SparpathWarning(UserWarning):
    """Something that is allowed, and is probably a mistake."""


def warn(message: str) -> None:
    """Warns at the first caller outside this package."""
    package, level = os.path.dirname(__file__) + os.sep, 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(
        message.replace("--union-default-graph", "union_default_graph=True"), SparpathWarning, stacklevel=level
    )
