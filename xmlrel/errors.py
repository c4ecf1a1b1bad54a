"""Every expected failure. The text of each is written for the user and names the cause and the place."""

_EXCERPT = 60


class Error(Exception):
    """The base of every expected failure."""


class UsageError(Error):
    """The arguments do not make sense, whatever the store holds."""


class XPathError(UsageError):
    """An expression is malformed or cannot be evaluated. `position` counts characters from 0."""

    def __init__(self, reason: str, xpath: str = "", position: int | None = None) -> None:
        super().__init__(reason, xpath, position)
        self.reason = reason
        self.xpath = xpath
        self.position = position

    def __str__(self) -> str:
        if self.position is None:
            return self.reason
        start = max(0, self.position - _EXCERPT)
        excerpt = "".join(c if c.isprintable() else " " for c in self.xpath[start : self.position + _EXCERPT])
        return f"{self.reason} (at position {self.position + 1})\n  {excerpt}\n  {' ' * (self.position - start)}^"


class UnsupportedError(UsageError):
    """A valid request that the chosen engine, or a sharded store, cannot answer."""


class LoadError(Error):
    """A source cannot be read, or is not well-formed XML.

    One that is made by `at` has the parts of its message as attributes too. In any other, `line` and `column` are None.
    """

    source: str = ""
    line: int | None = None
    column: int | None = None
    reason: str = ""

    @classmethod
    def at(cls, source: str, line: int, column: int, reason: str) -> "LoadError":
        """Return an error whose message is "source:line:column: reason". Lines and columns count from 1."""
        error = cls(f"{source}:{line}:{column}: {reason}")
        error.source = source
        error.line = line
        error.column = column
        error.reason = reason
        return error


class StoreError(Error):
    """The store is missing, damaged, busy, read-only, or lacks the document asked for."""


class EditError(Error):
    """An edit would leave a document that is not well-formed. Nothing was changed."""


class StaleError(Error):
    """A node or a half-read result was used after the store changed under it."""


class XmlrelWarning(UserWarning):
    """The base of every warning: the work was done, but something about it may mislead."""


class SeveralMatchesWarning(XmlrelWarning):
    """A single column of a table matched several nodes in some row, and took the first."""


class TrapWarning(XmlrelWarning):
    """An XPath is valid, but cannot mean what it seems to. The text says what to write instead."""
