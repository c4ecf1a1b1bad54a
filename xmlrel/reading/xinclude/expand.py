"""Give a document's partial trees with its XIncludes and external entities expanded, if the options ask for that.

Each file has a parser of its own, with all the guards, which names the place of any fault in it. Their events are
spliced and parsed once more, so that what follows sees one growing tree. The modules that do so are imported only
when a document needs them.
"""

from collections.abc import Iterator

from xmlrel.reading.parser.document import ParsedDocument, PartialTree, SourceReader
from xmlrel.reading.xinclude.tags import INCLUDE_TAG

_UNEXPANDED_NOTE = "Some xi:include elements were stored as they are; `xinclude=True` expands them."


class ExpandedDocument:
    """A document together with the files that it includes. Their notes and repairs are added to the document's."""

    def __init__(self, reader: SourceReader, document: ParsedDocument) -> None:
        self._options = reader.options
        self._spliced_bytes = 0
        self.document = document
        self.ids = document.declarations.ids
        """The ID attributes that the DTDs of the document and of its includes declare."""
        self.files: set[str] = set()
        """Where on disk a DTD, a module, an include or an entity was sought, whether or not it was there."""

    @property
    def size(self) -> int:
        """About how many bytes have been parsed into the tree."""
        return self._spliced_bytes or self.document.size

    def __iter__(self) -> Iterator[PartialTree]:
        has_entities_to_expand = self._options.external_entities and self.document.declarations.external_entities
        if self._options.xinclude or has_entities_to_expand:
            from xmlrel.reading.xinclude.serialize import parse_spliced

            return parse_spliced(self._spliced_markup(), self.document.source.label)
        return self._unexpanded_trees()

    def _unexpanded_trees(self) -> Iterator[PartialTree]:
        has_include = False
        for tree in self.document:
            # lxml searches only if the parser has met the name.
            if not has_include and next(tree.root.iter(INCLUDE_TAG), None) is not None:
                has_include = True
                self.document.notes.append(_UNEXPANDED_NOTE)
            yield tree
        self._absorb(self.document)

    def _spliced_markup(self) -> Iterator[bytes]:
        from xmlrel.reading.xinclude.splicer import Splicer

        splicer = Splicer(self.document, self._options, sought_on_disk=self.files, on_parsed=self._absorb)
        for markup in splicer.markup():
            self._spliced_bytes += len(markup)
            yield markup

    def _absorb(self, parsed: ParsedDocument) -> None:
        """Add what was learnt in parsing one file, which may be the document itself, to what is known of the whole."""
        self.files.update(parsed.resolver.sought_on_disk)
        self._add_notes(parsed.resolver.notes())
        if parsed is not self.document:
            self.ids = tuple(sorted({*self.ids, *parsed.declarations.ids}))
            self._add_notes(parsed.notes)
            self.document.repairs.update(parsed.repairs)

    def _add_notes(self, notes: list[str]) -> None:
        self.document.notes += [note for note in notes if note not in self.document.notes]
