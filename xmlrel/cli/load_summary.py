"""Tell what a sync did, or what a load would do."""

from __future__ import annotations

from typing import TYPE_CHECKING

from xmlrel.messages import counted
from xmlrel.output.terminal import say

if TYPE_CHECKING:
    from xmlrel.loading.report import LoadReport

_LISTED = 10
"""Names shown of each kind. A dry run shows them all."""


def say_changes(report: LoadReport, store: str, dry_run: bool) -> None:
    added = set(report.added_documents)
    replaced = [name for name in report.documents if name not in added]
    for sign, names in (("+", report.added_documents), ("~", replaced), ("-", report.removed_documents)):
        for name in names if dry_run else names[:_LISTED]:
            say(f"{sign} {name}")
        if not dry_run and len(names) > _LISTED:
            say(f"{sign} and {len(names) - _LISTED:,} more")
    counts = (
        f"{counted(report.added, 'document')} added, {len(replaced):,} replaced, {report.removed:,} removed, "
        f"{report.unchanged:,} unchanged"
    )
    say(f"Dry run, so {store} is as it was. It would have {counts}." if dry_run else f"Synced {store}: {counts}.")
