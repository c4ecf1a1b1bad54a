# cython: language_level=3, boundscheck=False, wraparound=False
"""The walk of storage/check/stages.py, over packs. It says whether all is well; the Python form says what is not."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING
from libc.stdint cimport int64_t
from libc.string cimport memcmp

cdef enum:
    ELEMENT, ATTRIBUTE, NAMESPACE, TEXT, COMMENT, INSTRUCTION, DOCUMENT, NOTHING

cdef enum:
    ORDER, PATHID, MAXORDER, DEPTH, PARENTORDER, PARENTMAX, GDORDER, COLUMNS

_KINDS = ("element", "attribute", "namespace", "text", "comment", "processing-instruction", "document")


@cython.final
cdef class _Path:
    """Nodes on one path never nest, so this also holds the state of the one that is open."""

    cdef int kind, last_kind
    cdef int64_t depth, nodes, parents, spilled, order, maxorder, last_parent
    cdef Py_ssize_t next_attribute
    cdef _Path parent, level
    cdef bytes uri
    cdef bint is_null, needs_null, is_copied
    cdef const char* copy
    cdef Py_ssize_t copy_length
    cdef bytes kept  # What `copy` points into.
    cdef int64_t first_gdorder, last_gdorder  # Of its whole depth in this document, if it is that depth's `level`.


@cython.final
cdef class _Pack:
    cdef object kept
    cdef Py_ssize_t size
    cdef const int64_t* columns[COLUMNS]
    cdef const int64_t* starts
    cdef bytes texts

    def __init__(self, pack):
        self.kept, self.size, self.texts = pack, pack.size, pack.texts
        self.starts = <const int64_t*> PyBytes_AS_STRING(<bytes?> pack.starts)
        for index, column in enumerate(pack.columns[:COLUMNS]):
            self.columns[index] = <const int64_t*> PyBytes_AS_STRING(<bytes?> column)

    cdef inline const char* text(self, Py_ssize_t index) noexcept:
        return PyBytes_AS_STRING(self.texts) + self.starts[index]

    cdef inline Py_ssize_t length(self, Py_ssize_t index) noexcept:
        return self.starts[index + 1] - self.starts[index] - 1

    cdef inline bint is_left_out(self, Py_ssize_t index) noexcept:
        return self.length(index) == 1 and self.text(index)[0] == 2


cdef Py_ssize_t _characters(const char* text, Py_ssize_t length) noexcept:
    """How many there are in valid UTF-8, or -1 if XML does not allow one of them."""
    cdef const unsigned char* at = <const unsigned char*> text
    cdef Py_ssize_t index, count = 0
    cdef unsigned char byte
    for index in range(length):
        byte = at[index]
        if byte < 32 and byte != 9 and byte != 10 and byte != 13:
            return -1
        if byte == 0xEF and index + 2 < length and at[index + 1] == 0xBF and at[index + 2] >= 0xBE:
            return -1
        count += (byte & 0xC0) != 0x80
    return count


@cython.final
cdef class Walk:
    """Takes each document's packs in order. After any method has returned False, the walk is of no more use."""

    cdef dict paths
    cdef list levels
    cdef object chunks
    cdef _Path open
    cdef int64_t last, elements, roots, inline_limit

    def __init__(self, catalog, chunks, inline_limit):
        """Every path's parent must come before it, and be one less deep."""
        cdef _Path path
        self.paths, self.chunks, self.inline_limit, levels = {}, chunks, inline_limit, {}
        for pathid, info in catalog.items():
            path = self.paths[pathid] = _Path()
            path.kind = _KINDS.index(info.label.kind) if info.label.kind in _KINDS else NOTHING
            path.depth, path.uri, path.last_parent = info.depth, info.label.uri.encode(), -1
            if pathid:
                path.parent, path.level = self.paths[info.parent], levels.setdefault(info.depth, path)

    def counts(self, pathid):
        cdef _Path path = self.paths[pathid]
        return path.nodes, path.parents, path.spilled

    def begin(self, int64_t order, int64_t maxorder):
        cdef _Path path = self.paths[0]
        path.order, path.maxorder, path.last_kind = order, maxorder, NOTHING
        path.nodes += 1
        self.open, self.elements, self.roots, self.levels = path, 0, 0, []
        return path.kind == DOCUMENT and self._rises(order)

    def end(self, int64_t elements):
        cdef _Path level, document = self.paths[0]
        cdef int64_t above = 0
        if not self._close_before(document.maxorder):
            return False
        for level in self.levels:  # They were met from the top down.
            if level.first_gdorder <= above:
                return False
            above, level.first_gdorder, level.last_gdorder = level.last_gdorder, 0, 0
        return self._rises(document.maxorder) and self.roots == 1 and self.elements == elements

    def attribute_paths(self, values):
        """The paths of the attributes among some values."""
        cdef _Pack pack = _Pack(values)
        cdef _Path path
        cdef Py_ssize_t index
        found = set()
        for index in range(pack.size):
            path = self.paths.get(pack.columns[PATHID][index])
            if path is not None and path.kind == ATTRIBUTE:
                found.add(pack.columns[PATHID][index])
        return sorted(found)

    def visit(self, element_pack, attribute_pack, value_pack):
        """Check the rows of one range. The attributes must come path by path, and each path's in document order."""
        cdef _Pack elements = _Pack(element_pack), attributes = _Pack(attribute_pack), values = _Pack(value_pack)
        cdef Py_ssize_t element = 0, value = 0, index
        cdef _Path path
        for index in range(attributes.size - 1, -1, -1):
            if index == 0 or attributes.columns[PATHID][index - 1] != attributes.columns[PATHID][index]:
                (<_Path?> self.paths[attributes.columns[PATHID][index]]).next_attribute = index
        while element < elements.size or value < values.size:
            if value == values.size or (
                element < elements.size and elements.columns[ORDER][element] < values.columns[ORDER][value]
            ):
                path = self._child(elements, element)
                if path is None or path.kind != ELEMENT or not self._element(path, elements, element):
                    return False
                element += 1
            else:
                path = self._child(values, value)
                if path is None or not self._value(path, values, value, attributes):
                    return False
                value += 1
        return True

    cdef inline bint _rises(self, int64_t number) noexcept:
        cdef bint rises = number > self.last
        self.last = number
        return rises

    cdef bint _close_before(self, int64_t order) except -1:
        cdef _Path path = self.open
        while path.parent is not None and path.maxorder < order:
            if not self._rises(path.maxorder):
                return False
            if path.needs_null:
                if not path.is_null:
                    return False
            elif path.is_null or not path.is_copied:
                return False
            path.kept = None
            self.open = path = path.parent
        return True

    cdef _Path _child(self, _Pack pack, Py_ssize_t index):
        """The row's path, if the row can be the next child of what is open."""
        cdef _Path path = self.paths.get(pack.columns[PATHID][index])
        cdef int64_t order = pack.columns[ORDER][index]
        if path is None or not self._close_before(order) or not self._rises(order) or path.parent is not self.open:
            return None
        path.nodes += 1
        return path

    cdef bint _row(self, _Path path, _Pack pack, Py_ssize_t index) except -1:
        cdef _Path parent = self.open, level = path.level
        cdef int64_t gdorder = pack.columns[GDORDER][index]
        path.parents += path.last_parent != parent.order
        path.spilled += pack.is_left_out(index)
        path.last_parent = parent.order
        if gdorder <= 0 or gdorder < level.last_gdorder:
            return False
        if not level.first_gdorder:
            level.first_gdorder = gdorder
            self.levels.append(level)
        level.last_gdorder = gdorder
        return (
            pack.columns[PARENTORDER][index] == parent.order
            and pack.columns[PARENTMAX][index] == parent.maxorder
            and pack.columns[DEPTH][index] == path.depth
        )

    cdef bint _element(self, _Path path, _Pack pack, Py_ssize_t index) except -1:
        cdef _Path parent = self.open
        if not self._row(path, pack, index):
            return False
        parent.last_kind, parent.needs_null = ELEMENT, True
        self.elements += 1
        self.roots += parent.parent is None
        path.order, path.maxorder = pack.columns[ORDER][index], pack.columns[MAXORDER][index]
        path.kept, path.copy, path.copy_length = pack.texts, pack.text(index), pack.length(index)
        path.last_kind, path.needs_null = NOTHING, False
        path.is_null, path.is_copied = pack.is_left_out(index), path.copy_length == 0
        self.open = path
        return path.order < path.maxorder < parent.maxorder

    cdef bint _value(self, _Path path, _Pack pack, Py_ssize_t index, _Pack attributes) except -1:
        cdef _Path parent = self.open
        cdef const char* text = pack.text(index)
        cdef Py_ssize_t length = pack.length(index), row = path.next_attribute
        cdef int64_t order = pack.columns[ORDER][index]
        cdef Py_ssize_t characters = self._long(order) if pack.is_left_out(index) else _characters(text, length)
        cdef bint is_short = characters <= self.inline_limit
        cdef int before = parent.last_kind
        if characters < 0:
            return False
        if path.kind == NAMESPACE:
            return before == NOTHING and length == len(path.uri) and not memcmp(text, <char*> path.uri, length)
        if path.kind == ATTRIBUTE:
            path.next_attribute += 1
            if before != NOTHING or path.last_parent == parent.order or row >= attributes.size:
                return False
            if not attributes.columns[ORDER][row] == attributes.columns[MAXORDER][row] == order:
                return False
            if attributes.columns[PATHID][row] != pack.columns[PATHID][index] or not self._row(path, attributes, row):
                return False
            if not is_short:
                return attributes.is_left_out(row) and parent.parent is not None
            is_same = attributes.length(row) == length and not memcmp(attributes.text(row), text, length)
            return is_same and parent.parent is not None
        parent.last_kind = path.kind
        parent.needs_null = not (path.kind == TEXT and before == NOTHING and is_short)
        if path.kind != TEXT:
            return path.kind == COMMENT or path.kind == INSTRUCTION
        if not length or before == TEXT or parent.parent is None:
            return False
        parent.is_copied = parent.copy_length == length and not memcmp(parent.copy, text, length)
        return True

    cdef Py_ssize_t _long(self, int64_t order) except -2:
        cdef Py_ssize_t count, total = 0
        cdef bytes chunk
        for chunk in self.chunks(order):
            chunk.decode()
            count = _characters(chunk, len(chunk))
            if count < 0:
                return -1
            total += count
        return total if total > self.inline_limit else -1
