"""Put off importing the SQL compiler, for as long as streaming is the quicker way to an answer.

The import takes as long as a hundred streamed look-ups, or one streamed scan of 100,000 nodes. Once it is paid for,
SQL is the quicker engine for both. So each `Store` begins with an allowance of queries that `engine="auto"` streams.
"""

from dataclasses import dataclass
from typing import Self

_STREAMED_LOOKUPS = 100
_STREAMED_SCANS = 2
"""A command runs a query or two."""


@dataclass
class StreamAllowance:
    """How many more look-ups and small scans a store answers without the SQL compiler.

    Threads share it without a lock. A lost update changes only which engine gives the same answer.
    """

    lookups: int = 0
    scans: int = 0

    @classmethod
    def for_store(cls, *, short_lived: bool) -> Self:
        """Return what a store begins with.

        A streamed look-up loses little if the compiler is needed after all. A streamed scan can lose as much as the
        import costs, so only a store that is opened for a query or two takes that risk.
        """
        return cls(lookups=_STREAMED_LOOKUPS, scans=_STREAMED_SCANS if short_lived else 0)

    @property
    def is_spent(self) -> bool:
        return self.lookups <= 0 and self.scans <= 0

    def end(self) -> None:
        """Give up what is left, because the compiler has been imported."""
        self.lookups = 0
        self.scans = 0

    def share(self, shards: int) -> Self:
        """Return one shard's part, for one task. Spending it leaves this allowance as it is.

        The choice of engine thus does not depend on which worker runs the task, or on what that worker ran before.
        """
        return type(self)(lookups=self.lookups // shards, scans=self.scans // shards)
