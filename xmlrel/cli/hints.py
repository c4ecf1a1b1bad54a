"""Help a user whose XPath found nothing."""

import xmlrel
from xmlrel.output.terminal import say
from xmlrel.store import QueryOptions


def say_hints(store: xmlrel.Store, xpath: str, options: QueryOptions) -> None:
    """After an empty answer, point out any name in the XPath that the store does not have."""
    for hint in store.hints(xpath, **options):
        say(f"Note: {hint}")
