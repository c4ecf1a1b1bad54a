# cython: language_level=3, boundscheck=False, wraparound=False
"""The walk over all nodes of `storage/check/walk.py`, on the packs of `storage/reads/packed_rows.py`.

It says only whether all is well. If not, the Python form runs, and names the faults.
"""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING
from libc.stdint cimport int64_t
from libc.string cimport memcmp

cdef enum:  # The kinds of node, in the order of _KINDS. NO_KIND is for an unknown kind, and for no node.
    ELEMENT, ATTRIBUTE, NAMESPACE, TEXT, COMMENT, INSTRUCTION, DOCUMENT, NO_KIND

_KINDS = ("element", "attribute", "namespace", "text", "comment", "processing-instruction", "document")

cdef enum:  # The columns of a pack. One from Value has only the first two.
    ORDER, PATHID, MAXORDER, DEPTH, PARENTORDER, PARENTMAX, GDORDER, COLUMN_COUNT

cdef enum:
    DOCUMENT_PATH = 0
    LEFT_OUT = 2  # The character that stands in a pack for a long value, or for a copy that is NULL.
    INVALID = -1  # In place of a text's number of characters.


@cython.final
cdef class _Path:
    """A label path. Nodes on one path never nest, so this also holds the state of the one that is open."""

    cdef int kind
    cdef int64_t depth
    cdef bytes uri
    cdef _Path parent
    cdef _Path level  # One path of the same depth, which stands for them all.

    # What has been counted on the path, to compare with its row in Path.
    cdef int64_t nodes, parents, spilled
    cdef int64_t last_parent  # The parentorder of its latest row.
    cdef Py_ssize_t next_attribute  # The index of its next row in the pack of attributes.

    # The open element, and the copy of its string value that its row has.
    cdef int64_t order, maxorder
    cdef int last_child_kind  # Attributes and declarations do not count.
    cdef bint is_copy_null
    cdef bint must_copy_be_null  # Its children so far are anything but one short text.
    cdef bint is_copy_equal  # To its text so far.
    cdef const char *copy
    cdef Py_ssize_t copy_length
    cdef bytes copy_owner  # What `copy` points into.

    # In a path that is a `level`: the gdorders of the current document at that depth, or 0 before the first.
    cdef int64_t first_gdorder, last_gdorder


@cython.final
cdef class _Pack:
    """Pointers into the arrays of a `Pack`."""

    cdef object owner  # Keeps the pointers good.
    cdef Py_ssize_t size
    cdef const int64_t *columns[COLUMN_COUNT]
    cdef const int64_t *starts
    cdef bytes texts

    def __init__(self, pack):
        self.owner = pack
        self.size = pack.size
        self.texts = pack.texts
        self.starts = <const int64_t *>PyBytes_AS_STRING(<bytes?>pack.starts)
        for index, column in enumerate(pack.columns[:COLUMN_COUNT]):
            self.columns[index] = <const int64_t *>PyBytes_AS_STRING(<bytes?>column)

    cdef inline const char *text(self, Py_ssize_t row) noexcept:
        return PyBytes_AS_STRING(self.texts) + self.starts[row]

    cdef inline Py_ssize_t length(self, Py_ssize_t row) noexcept:
        """Return the bytes of a row's text, without the character that ends it."""
        return self.starts[row + 1] - self.starts[row] - 1

    cdef inline bint is_left_out(self, Py_ssize_t row) noexcept:
        return self.length(row) == 1 and self.text(row)[0] == LEFT_OUT


cdef Py_ssize_t _count_characters(const char *text, Py_ssize_t length) noexcept:
    """Return how many characters some valid UTF-8 has, or INVALID if XML does not allow one of them."""
    cdef const unsigned char *data = <const unsigned char *>text
    cdef Py_ssize_t count = 0
    cdef Py_ssize_t offset
    cdef unsigned char byte
    for offset in range(length):
        byte = data[offset]
        if byte < c' ' and byte != c'\t' and byte != c'\n' and byte != c'\r':
            return INVALID
        if byte == 0xEF and offset + 2 < length and data[offset + 1] == 0xBF and data[offset + 2] >= 0xBE:
            return INVALID  # U+FFFE or U+FFFF.
        count += (byte & 0xC0) != 0x80  # Any but a continuation byte.
    return count


cdef inline bint _are_equal(const char *text, Py_ssize_t length, const char *other, Py_ssize_t other_length) noexcept:
    return length == other_length and memcmp(text, other, length) == 0


@cython.final
cdef class Walk:
    """Checks a store's nodes in document order: for each document, call `begin`, `visit` for each range, and `end`.

    Those return whether all is well so far. After one has returned False, the walk is of no more use.
    """

    cdef dict paths
    cdef object chunks
    cdef int64_t inline_limit
    cdef int64_t last_number  # The last order or maxorder that was met.

    # The current document.
    cdef _Path open_path  # That of the innermost open element, or of the document node.
    cdef list levels  # Those that have been met, from the top down.
    cdef int64_t elements, roots

    def __init__(self, catalog, chunks, inline_limit):
        """In the catalog, every path's parent must come before it, and be one less deep.

        `chunks(order)` yields, in UTF-8, the parts of a value that was left out of its pack.
        """
        cdef _Path path
        self.paths = {}
        self.chunks = chunks
        self.inline_limit = inline_limit
        level_at_depth = {}
        for pathid, info in catalog.items():
            path = _Path()
            self.paths[pathid] = path
            path.kind = _KINDS.index(info.label.kind) if info.label.kind in _KINDS else NO_KIND
            path.depth = info.depth
            path.uri = info.label.uri.encode()
            path.last_parent = -1
            if pathid != DOCUMENT_PATH:
                path.parent = self.paths[info.parent]
                path.level = level_at_depth.setdefault(info.depth, path)

    def counts(self, pathid):
        """Return the nodes, parents and spilled that have been counted on a path."""
        cdef _Path path = self.paths[pathid]
        return path.nodes, path.parents, path.spilled

    def begin(self, int64_t order, int64_t maxorder):
        """Begin a document, whose row in Document has these numbers."""
        cdef _Path document = self.paths[DOCUMENT_PATH]
        document.order = order
        document.maxorder = maxorder
        document.last_child_kind = NO_KIND
        document.nodes += 1
        self.open_path = document
        self.levels = []
        self.elements = 0
        self.roots = 0
        return document.kind == DOCUMENT and self._advance_to(order)

    def end(self, int64_t elements):
        """End a document, whose row in Document says that it has so many elements."""
        cdef _Path document = self.paths[DOCUMENT_PATH]
        if not self._close_elements_before(document.maxorder):
            return False
        cdef _Path level
        cdef int64_t last_gdorder_above = 0
        for level in self.levels:
            if level.first_gdorder <= last_gdorder_above:
                return False
            last_gdorder_above = level.last_gdorder
            level.first_gdorder = 0
            level.last_gdorder = 0
        return self._advance_to(document.maxorder) and self.roots == 1 and self.elements == elements

    def attribute_paths(self, values):
        """Return the ids of the paths of the attributes in a pack of Value, sorted."""
        cdef _Pack pack = _Pack(values)
        cdef _Path path
        cdef Py_ssize_t row
        pathids = set()
        for row in range(pack.size):
            path = self.paths.get(pack.columns[PATHID][row])
            if path is not None and path.kind == ATTRIBUTE:
                pathids.add(pack.columns[PATHID][row])
        return sorted(pathids)

    def visit(self, element_pack, attribute_pack, value_pack):
        """Check the rows of one range. The attributes must come path by path, and each path's in document order."""
        cdef _Pack elements = _Pack(element_pack)
        cdef _Pack attributes = _Pack(attribute_pack)
        cdef _Pack values = _Pack(value_pack)
        self._find_first_attributes(attributes)

        # The elements and the values are merged by their order.
        cdef Py_ssize_t element = 0
        cdef Py_ssize_t value = 0
        cdef _Path path
        while element < elements.size or value < values.size:
            if value == values.size or (
                element < elements.size and elements.columns[ORDER][element] < values.columns[ORDER][value]
            ):
                path = self._path_of_next_node(elements, element)
                if path is None or path.kind != ELEMENT or not self._open_element(path, elements, element):
                    return False
                element += 1
            else:
                path = self._path_of_next_node(values, value)
                if path is None or not self._check_value(path, values, value, attributes):
                    return False
                value += 1
        return True

    cdef int _find_first_attributes(self, _Pack attributes) except -1:
        """Point each path of a pack of attributes at its first row."""
        cdef const int64_t *pathids = attributes.columns[PATHID]
        cdef Py_ssize_t row
        for row in range(attributes.size - 1, -1, -1):
            if row == 0 or pathids[row - 1] != pathids[row]:
                (<_Path?>self.paths[pathids[row]]).next_attribute = row
        return 0

    cdef inline bint _advance_to(self, int64_t number) noexcept:
        """Move on to a number, and return whether it is greater than the last."""
        cdef bint is_greater = number > self.last_number
        self.last_number = number
        return is_greater

    cdef bint _close_elements_before(self, int64_t order) except -1:
        """Close the open elements that end before a number. Return whether each had the right copy of its value."""
        cdef _Path path = self.open_path
        while path.parent is not None and path.maxorder < order:
            if not self._advance_to(path.maxorder):
                return False
            if path.must_copy_be_null:
                if not path.is_copy_null:
                    return False
            elif path.is_copy_null or not path.is_copy_equal:
                return False
            path.copy_owner = None
            path = path.parent
            self.open_path = path
        return True

    cdef _Path _path_of_next_node(self, _Pack pack, Py_ssize_t row):
        """Count a row and return its path, or return None unless it can be the next child of what is open."""
        cdef _Path path = self.paths.get(pack.columns[PATHID][row])
        cdef int64_t order = pack.columns[ORDER][row]
        if path is None or not self._close_elements_before(order) or not self._advance_to(order):
            return None
        if path.parent is not self.open_path:
            return None
        path.nodes += 1
        return path

    cdef bint _check_row(self, _Path path, _Pack pack, Py_ssize_t row) except -1:
        """Count a row of Element or Attribute, and return whether its gdorder, its parent and its depth are right."""
        cdef _Path parent = self.open_path
        cdef _Path level = path.level
        cdef int64_t gdorder = pack.columns[GDORDER][row]
        # Adding the comparisons spares two branches.
        path.parents += path.last_parent != parent.order
        path.spilled += pack.is_left_out(row)
        path.last_parent = parent.order
        if gdorder <= 0 or gdorder < level.last_gdorder:
            return False
        if not level.first_gdorder:
            level.first_gdorder = gdorder
            self.levels.append(level)
        level.last_gdorder = gdorder
        return (
            pack.columns[PARENTORDER][row] == parent.order
            and pack.columns[PARENTMAX][row] == parent.maxorder
            and pack.columns[DEPTH][row] == path.depth
        )

    cdef bint _open_element(self, _Path path, _Pack elements, Py_ssize_t row) except -1:
        """Check a row of Element, and make it the open element."""
        cdef _Path parent = self.open_path
        if not self._check_row(path, elements, row):
            return False
        parent.last_child_kind = ELEMENT
        parent.must_copy_be_null = True
        self.elements += 1
        if parent.parent is None:
            self.roots += 1

        path.order = elements.columns[ORDER][row]
        path.maxorder = elements.columns[MAXORDER][row]
        path.last_child_kind = NO_KIND
        path.copy_owner = elements.texts
        path.copy = elements.text(row)
        path.copy_length = elements.length(row)
        path.is_copy_null = elements.is_left_out(row)
        path.must_copy_be_null = False
        path.is_copy_equal = path.copy_length == 0
        self.open_path = path
        return path.order < path.maxorder < parent.maxorder

    cdef bint _check_value(self, _Path path, _Pack values, Py_ssize_t row, _Pack attributes) except -1:
        """Check a row of Value: a declaration, an attribute, a text, a comment or a processing instruction."""
        cdef _Path parent = self.open_path
        cdef const char *text = values.text(row)
        cdef Py_ssize_t length = values.length(row)
        cdef Py_ssize_t characters
        if values.is_left_out(row):
            characters = self._count_long_value(values.columns[ORDER][row])
        else:
            characters = _count_characters(text, length)
        if characters == INVALID:
            return False

        cdef bint is_short = characters <= self.inline_limit
        cdef int previous_kind = parent.last_child_kind
        cdef bint is_before_children = previous_kind == NO_KIND
        cdef bint is_in_element = parent.parent is not None
        if path.kind == NAMESPACE:
            return is_before_children and _are_equal(text, length, path.uri, len(path.uri))
        if path.kind == ATTRIBUTE:
            if not is_before_children or not is_in_element:
                return False
            return self._check_attribute(path, values, row, attributes, is_short)

        parent.last_child_kind = path.kind
        parent.must_copy_be_null = not (path.kind == TEXT and is_before_children and is_short)
        if path.kind != TEXT:
            return path.kind == COMMENT or path.kind == INSTRUCTION
        if length == 0 or previous_kind == TEXT or not is_in_element:
            return False
        parent.is_copy_equal = _are_equal(parent.copy, parent.copy_length, text, length)
        return True

    cdef inline bint _check_attribute(
        self, _Path path, _Pack values, Py_ssize_t value_row, _Pack attributes, bint is_short
    ) except -1:
        """Whether an attribute's row in Value has its counterpart in Attribute, which is its path's next row."""
        cdef Py_ssize_t row = path.next_attribute
        cdef int64_t order = values.columns[ORDER][value_row]
        path.next_attribute += 1
        if path.last_parent == self.open_path.order:  # The element has this attribute already.
            return False
        if row >= attributes.size or attributes.columns[PATHID][row] != values.columns[PATHID][value_row]:
            return False
        if attributes.columns[ORDER][row] != order or attributes.columns[MAXORDER][row] != order:
            return False
        if not self._check_row(path, attributes, row):
            return False
        if not is_short:
            return attributes.is_left_out(row)
        cdef const char *copy = attributes.text(row)
        return _are_equal(copy, attributes.length(row), values.text(value_row), values.length(value_row))

    cdef Py_ssize_t _count_long_value(self, int64_t order) except -2:
        """Return the characters of a value that its pack left out, or INVALID if it is no long text that XML allows."""
        cdef Py_ssize_t total = 0
        cdef Py_ssize_t count
        cdef bytes chunk
        for chunk in self.chunks(order):
            chunk.decode()  # This raises UnicodeDecodeError unless it is UTF-8.
            count = _count_characters(chunk, len(chunk))
            if count == INVALID:
                return INVALID
            total += count
        return total if total > self.inline_limit else INVALID
