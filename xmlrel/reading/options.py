"""How sources are to be read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """The fields are the arguments of `Store.load` with the same names."""

    include: tuple[str, ...] = ()
    encoding: str | None = None
    dtd: str | None = None
    ignore_dtd: bool = False
    repair: bool = False
    multi: bool = False
