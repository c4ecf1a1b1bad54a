# cython: language_level=3, boundscheck=False, wraparound=False
"""The loops of storage/reads/markup.py, over the packs of storage/reads/packed_rows.py."""

from cpython.bytes cimport PyBytes_AS_STRING
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.stdint cimport int64_t
from libc.string cimport memcpy, strlen

cdef enum:
    ELEMENT, ATTRIBUTE, NAMESPACE, TEXT, COMMENT, INSTRUCTION, DOCUMENT

cdef enum:
    DONE, FULL, LONG  # Why _advance() stopped.

cdef enum:
    NEAR = 64  # Ranges this close are read as one: passing over a few rows is cheaper than a seek.
    MOST_BYTES = 1 << 20  # A piece ends here even within a text or a tag.
    MOST_PATHS = 1 << 22  # Paths with higher ids are not kept, since their list has a place for every id.

_KINDS = ("element", "attribute", "namespace", "text", "comment", "processing-instruction", "document")

cdef const char* ESCAPES[256]
ESCAPES[38], ESCAPES[60], ESCAPES[62], ESCAPES[13] = b"&amp;", b"&lt;", b"&gt;", b"&#13;"
ESCAPES[34], ESCAPES[9], ESCAPES[10] = b"&quot;", b"&#9;", b"&#10;"
cdef unsigned char SPECIAL[256]  # 1 if escaped in text, 2 if in an attribute.
SPECIAL[38] = SPECIAL[60] = SPECIAL[62] = SPECIAL[13] = 3
SPECIAL[34] = SPECIAL[9] = SPECIAL[10] = 2


cdef class _Path:
    cdef int kind, depth
    cdef bint is_plain
    cdef bytes opening, closing


cdef inline const int64_t* _array(bytes array):
    return <const int64_t*> PyBytes_AS_STRING(array)


cdef Py_ssize_t _first_from(const int64_t* orders, Py_ssize_t count, int64_t order) noexcept:
    cdef Py_ssize_t low = 0, middle
    while low < count:
        middle = (low + count) // 2
        if orders[middle] < order:
            low = middle + 1
        else:
            count = middle
    return low


cdef class Writer:
    """Writes XML or else string values, for one batch at a time.

    `describe(pathid)` gives a path's kind, depth, opening and closing, and whether a row's value is all there is to
    its node. Its answers are kept in `paths`, which writers for the same paths may share. `inherited(row)`, unless it
    is None, gives the declarations that an element needs out of its document.
    """

    cdef object packs, describe, inherited, row, window
    cdef list paths, closers
    cdef bint markup, in_tag, is_first, is_document, is_bare
    cdef int top
    cdef int64_t width, own
    cdef char* out
    cdef Py_ssize_t used, room, size, piece, element, elements, value, values
    cdef const int64_t* element_orders
    cdef const int64_t* element_paths
    cdef const int64_t* value_orders
    cdef const int64_t* value_paths
    cdef const int64_t* starts
    cdef const char* texts
    cdef _Path current

    def __init__(self, packs, list paths, describe, inherited, bint markup, Py_ssize_t piece):
        self.packs, self.describe, self.inherited, self.markup, self.piece = packs, describe, inherited, markup, piece
        self.paths, self.width = paths, packs.width

    def __dealloc__(self):
        PyMem_Free(self.out)

    def blocks(self, list rows):
        """Yield the blocks of a batch."""
        cdef Py_ssize_t index, first = 0, covered = 0, held = 0
        cdef int64_t low, high, last
        cdef int stop
        cdef list texts = []
        cdef str text
        for index in range(len(rows)):
            row = rows[index]
            if self._is_all_in_row(row):
                text = self._from_row(row) if self.markup else row[4]
            else:
                low, high = row[0], row[1]
                self._begin(row)
                while low <= high:
                    last = min(high, low + self.width)
                    if last < high or low != row[0]:
                        self._read({low: last})
                        covered = 0
                    elif index >= covered:
                        covered = self._read_ahead(rows, index)
                    self.element = _first_from(self.element_orders, self.elements, low)
                    self.value = _first_from(self.value_orders, self.values, low)
                    while (stop := self._advance(last)) != DONE:
                        for piece in (self._take(),) if stop == FULL else self._long():
                            texts.append(piece)
                            yield rows[first : index + 1], texts, False
                            first, texts, held = index, [], 0
                    low = last + 1
                    if low <= high and not self.elements and not self.values:
                        low = self.packs.first_from(low)
                self._close_to(0)
                text = self._take()
            texts.append(text)
            held += len(text)
            if held > self.piece:
                yield rows[first : index + 1], texts, True
                first, texts, held = index + 1, [], 0
        if texts:
            yield rows[first:], texts, True

    cdef _Path _path(self, int64_t pathid):
        if 0 <= pathid < len(self.paths) and self.paths[pathid] is not None:
            return <_Path> self.paths[pathid]
        cdef _Path path = _Path()
        kind, path.depth, opening, closing, path.is_plain = self.describe(pathid)
        path.kind, path.opening, path.closing = _KINDS.index(kind), opening.encode(), closing.encode()
        if 0 <= pathid < MOST_PATHS:
            self.paths.extend([None] * (pathid + 1 - len(self.paths)))
            self.paths[pathid] = path
        return path

    cdef bint _is_all_in_row(self, row) except -1:
        return row[4] is not None and (not self.markup or row[2] < 0 or self._path(row[2]).is_plain)

    cdef str _from_row(self, row):
        if row[2] < 0:
            return row[4]
        cdef _Path path = self._path(row[2])
        if path.kind not in (ELEMENT, COMMENT, INSTRUCTION):
            return row[4]
        cdef bytes text = (<str?> row[4]).encode()
        self._begin(row)
        self._open(path, len(text) > 0)
        if path.kind != ELEMENT:
            self._add(text, len(text))
            self._add(path.closing, len(path.closing))
        elif text:
            self._close_to(1)
            self._escape(text, len(text), 1)
        self._close_to(0)
        return self._take()

    cdef int _read(self, dict ranges) except -1:
        elements, values = self.window = self.packs.nodes(ranges, self.markup)  # Which keeps the pointers good.
        self.elements, self.values = elements.size, values.size
        self.element_orders, self.element_paths = _array(elements.columns[0]), _array(elements.columns[1])
        self.value_orders, self.value_paths = _array(values.columns[0]), _array(values.columns[1])
        self.starts, self.texts = _array(values.starts), PyBytes_AS_STRING(<bytes?> values.texts)
        return 0

    cdef Py_ssize_t _read_ahead(self, list rows, Py_ssize_t index) except -1:
        """Read this row's node and as many of the next as fit. Return the index of the first that did not."""
        cdef int64_t start = rows[index][0], end = rows[index][1], room = self.width - (end - start), low, high
        cdef dict ranges = {}
        index += 1
        while index < len(rows):
            row = rows[index]
            if not self._is_all_in_row(row):
                low, high = row[0], row[1]
                room -= high - low + 1 if low > end + NEAR else max(high - end, 0)
                if low < start or room < 0:
                    break
                if low > end + NEAR:
                    ranges[start] = end
                    start = low
                end = max(end, high)
            index += 1
        ranges[start] = end
        self._read(ranges)
        return index

    cdef int _begin(self, row) except -1:
        cdef _Path path = self._path(row[2])
        self.row, self.own, self.closers, self.used, self.size = row, row[2], [], 0, 0
        self.is_document, self.is_bare = path.kind == DOCUMENT, not self.markup or path.kind == ATTRIBUTE
        self.top, self.in_tag, self.is_first = path.depth + self.is_document, False, True
        return 0

    cdef int _advance(self, int64_t last) except -1:
        """Merge the two packs up to a number, or until a piece is full, or a value is met that was left out."""
        cdef _Path path
        cdef const char* text
        cdef Py_ssize_t length
        cdef int64_t next_element, next_value, pathid
        while True:
            if self.size > self.piece or self.used > MOST_BYTES:
                return FULL
            next_element = self.element_orders[self.element] if self.element < self.elements else last + 1
            next_value = self.value_orders[self.value] if self.value < self.values else last + 1
            if next_element > last and next_value > last:
                return DONE
            if next_element < next_value:
                self.element += 1
                if not self.is_bare:
                    self._open(self._path(self.element_paths[self.element - 1]), False)
                continue
            pathid, text = self.value_paths[self.value], self.texts + self.starts[self.value]
            length = self.starts[self.value + 1] - self.starts[self.value] - 1
            self.value += 1
            path = self._path(pathid)
            if self.is_bare and path.kind != TEXT and pathid != self.own:
                continue
            if length == 1 and text[0] == 2:
                self.current = path
                return LONG
            self._open(path, length > 0)
            self._content(path, text, length)
            if path.kind != TEXT and not self.is_bare:
                self._add(path.closing, len(path.closing))

    def _long(self):
        """Write the value that _advance() stopped at, and yield the pieces that it fills."""
        cdef _Path path = self.current
        cdef bytes chunk
        chunks = self.packs.chunks(self.value_orders[self.value - 1])
        chunk = next(chunks, b"")
        self._open(path, len(chunk) > 0)
        while chunk:
            self._content(path, chunk, len(chunk))
            chunk = next(chunks, b"")
            if chunk and path.kind not in (COMMENT, INSTRUCTION):
                yield self._take()
        if path.kind != TEXT and not self.is_bare:
            self._add(path.closing, len(path.closing))

    cdef int _open(self, _Path path, bint has_text) except -1:
        """Write what comes before a node's value or content."""
        cdef bytes declarations
        if self.is_bare:
            return 0
        if path.kind == ATTRIBUTE or path.kind == NAMESPACE:
            return self._add(path.opening, len(path.opening))
        self._close_to(max(path.depth - self.top, 0))
        if self.is_document and not path.depth and not self.is_first:
            self._add(b"\n", 1)
        if path.kind != TEXT:
            self._add(path.opening, len(path.opening))
        if path.kind == ELEMENT:
            if self.is_first and not self.is_document and self.inherited is not None:
                declarations = self.inherited(self.row).encode()
                self._add(declarations, len(declarations))
            self.closers.append(path.closing)
            self.in_tag = True
        elif path.kind == INSTRUCTION and has_text:
            self._add(b" ", 1)
        self.is_first = False
        self.size += 16
        return 0

    cdef int _close_to(self, Py_ssize_t depth) except -1:
        """Finish any start tag, and leave only so many elements open."""
        cdef bytes closing
        if self.in_tag:
            self.in_tag = False
            if depth < len(self.closers):
                self.closers.pop()
                self._add(b"/>", 2)
            else:
                self._add(b">", 1)
        while depth < len(self.closers):
            closing = self.closers.pop()
            self._add(closing, len(closing))
        return 0

    cdef int _content(self, _Path path, const char* text, Py_ssize_t length) except -1:
        cdef Py_ssize_t index, characters = 0
        if not self.is_bare and (path.kind == ATTRIBUTE or path.kind == NAMESPACE):
            return self._escape(text, length, 2)
        for index in range(length):  # Pieces end where the Python form's do, since indenting can depend on that.
            characters += (text[index] & 0xC0) != 0x80
        self.size += characters
        return self._escape(text, length, 1) if path.kind == TEXT and not self.is_bare else self._add(text, length)

    cdef int _escape(self, const char* text, Py_ssize_t length, int where) except -1:
        cdef Py_ssize_t index, start = 0
        cdef unsigned char byte
        for index in range(length):
            byte = text[index]
            if SPECIAL[byte] & where:
                self._add(text + start, index - start)
                self._add(ESCAPES[byte], strlen(ESCAPES[byte]))
                start = index + 1
        return self._add(text + start, length - start)

    cdef inline int _add(self, const char* text, Py_ssize_t length) except -1:
        cdef char* grown
        if self.used + length >= self.room:
            grown = <char*> PyMem_Realloc(self.out, (self.used + length) * 2 + 256)
            if grown == NULL:
                raise MemoryError()
            self.out, self.room = grown, (self.used + length) * 2 + 256
        memcpy(self.out + self.used, text, length)
        self.used += length
        return 0

    cdef str _take(self):
        cdef Py_ssize_t used = self.used
        self.used = self.size = 0
        return PyUnicode_DecodeUTF8(self.out, used, NULL) if used else ""
