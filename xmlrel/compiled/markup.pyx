# cython: language_level=3, boundscheck=False, wraparound=False
"""The loops of `storage/reads/markup.py`, on the packs of `storage/reads/packed_rows.py`.

They write the XML, or else the string value, of each of some nodes. A long node is given out in several *parts*.
"""

from cpython.bytes cimport PyBytes_AS_STRING
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.stdint cimport int64_t
from libc.string cimport memcpy, strlen

cdef enum:  # The kinds of node, in the order of _KINDS.
    ELEMENT, ATTRIBUTE, NAMESPACE, TEXT, COMMENT, INSTRUCTION, DOCUMENT

_KINDS = ("element", "attribute", "namespace", "text", "comment", "processing-instruction", "document")

cdef enum:  # The places in a `model.Row`.
    ROW_ORDER = 0
    ROW_MAXORDER = 1
    ROW_PATHID = 2
    ROW_VALUE = 4

cdef enum:  # The places of columns in a pack.
    PACK_ORDER = 0
    PACK_PATHID = 1

cdef enum:  # Why `_write_through` stopped.
    RANGE_DONE, PART_FULL, LONG_VALUE

cdef enum:
    MAX_SKIPPED_NUMBERS = 64  # Ranges this close are read as one: passing over a few rows is cheaper than a seek.
    MAX_PART_BYTES = 1 << 20  # A part ends here even within a text or a tag.
    MAX_CACHED_PATHID = (1 << 22) - 1  # The cache of paths is a list with a place for every id.
    CHARACTERS_PER_NODE = 16  # What a node adds to the size of a part, beside its text.
    LEFT_OUT = 2  # The character that stands in a pack for a long value.

cdef enum:  # Where a character must be escaped, as bits.
    IN_TEXT = 1
    IN_ATTRIBUTE = 2

cdef const char *ESCAPES[256]
cdef unsigned char ESCAPED_WHERE[256]


cdef void _define_escape(unsigned char byte, const char *escape, int where) noexcept:
    ESCAPES[byte] = escape
    ESCAPED_WHERE[byte] = where


_define_escape(c'&', b"&amp;", IN_TEXT | IN_ATTRIBUTE)
_define_escape(c'<', b"&lt;", IN_TEXT | IN_ATTRIBUTE)
_define_escape(c'>', b"&gt;", IN_TEXT | IN_ATTRIBUTE)
_define_escape(c'\r', b"&#13;", IN_TEXT | IN_ATTRIBUTE)
_define_escape(c'"', b"&quot;", IN_ATTRIBUTE)
_define_escape(c'\t', b"&#9;", IN_ATTRIBUTE)
_define_escape(c'\n', b"&#10;", IN_ATTRIBUTE)


cdef class _Path:
    """What `describe` says of a label path."""

    cdef int kind, depth
    cdef bint is_plain  # Whether a row's value is all there is to its node.
    cdef bytes opening, closing  # The markup before and after the content, in UTF-8.


cdef inline const int64_t *_array(bytes array):
    return <const int64_t *>PyBytes_AS_STRING(array)


cdef Py_ssize_t _bisect_left(const int64_t *orders, Py_ssize_t count, int64_t order) noexcept:
    """Return the index of the first of some rising numbers that is not less than `order`."""
    cdef Py_ssize_t low = 0
    cdef Py_ssize_t high = count
    cdef Py_ssize_t middle
    while low < high:
        middle = (low + high) // 2
        if orders[middle] < order:
            low = middle + 1
        else:
            high = middle
    return low


cdef class Writer:
    """Writes the XML of nodes if `markup` is true, and otherwise their string values, for one batch at a time.

    `describe(pathid)` gives a path's kind, depth, opening and closing, and whether a row's value is all there is to
    its node. Its answers are kept in `paths`, which writers for the same paths may share. `inherited(row)`, unless it
    is None, gives the namespace declarations that an element needs once it is out of its document. `piece` is about
    how many characters a part, or a block of short nodes, should have.
    """

    cdef object packs, describe, inherited
    cdef list paths
    cdef bint markup
    cdef int64_t pack_width  # The most numbers that one pack covers.
    cdef Py_ssize_t part_characters

    # The packs that have been read, and the next row of each.
    cdef object pack_owners  # Keeps the pointers good.
    cdef const int64_t *element_orders
    cdef const int64_t *element_pathids
    cdef const int64_t *value_orders
    cdef const int64_t *value_pathids
    cdef const int64_t *text_starts
    cdef const char *texts
    cdef Py_ssize_t element_count, value_count
    cdef Py_ssize_t next_element, next_value

    # The node that is being written.
    cdef object row
    cdef int64_t pathid
    cdef int top_depth  # The depth of the outermost nodes that get tags.
    cdef bint is_document
    cdef bint is_text_only  # Whether only text is written, with no tags and no escapes.
    cdef bint is_at_start  # Whether nothing of it has been opened yet.
    cdef bint is_in_start_tag
    cdef list end_tags  # Those of the open elements.
    cdef _Path long_value_path  # That of the value at which `_write_through` stopped.

    # The current part.
    cdef char *out
    cdef Py_ssize_t out_bytes, out_capacity
    cdef Py_ssize_t out_characters  # Its size as the Python form counts it.

    def __init__(self, packs, list paths, describe, inherited, bint markup, Py_ssize_t piece):
        self.packs = packs
        self.paths = paths
        self.describe = describe
        self.inherited = inherited
        self.markup = markup
        self.part_characters = piece
        self.pack_width = packs.width

    def __dealloc__(self):
        PyMem_Free(self.out)

    def blocks(self, list rows):
        """Yield the blocks of a batch. Each has some rows, a text for each, and whether the last text ends its node."""
        cdef list texts = []  # Those of the next block.
        cdef Py_ssize_t first_in_block = 0
        cdef Py_ssize_t block_characters = 0
        cdef Py_ssize_t first_unread = 0  # The packs cover the rows before this one.
        cdef Py_ssize_t index
        cdef int64_t low, high, maxorder
        cdef int outcome
        cdef str text
        for index in range(len(rows)):
            row = rows[index]
            if self._is_all_in_row(row):
                text = self._markup_from_row(row) if self.markup else row[<int>ROW_VALUE]
            else:
                low = row[<int>ROW_ORDER]
                maxorder = row[<int>ROW_MAXORDER]
                self._begin_node(row)
                while low <= maxorder:
                    high = min(maxorder, low + self.pack_width)
                    if high < maxorder or low != row[<int>ROW_ORDER]:  # The node needs several packs to itself.
                        self._read({low: high})
                        first_unread = 0
                    elif index >= first_unread:
                        first_unread = self._read_ahead(rows, index)
                    self.next_element = _bisect_left(self.element_orders, self.element_count, low)
                    self.next_value = _bisect_left(self.value_orders, self.value_count, low)
                    while (outcome := self._write_through(high)) != RANGE_DONE:
                        parts = (self._take_part(),) if outcome == PART_FULL else self._write_long_value()
                        for part in parts:
                            texts.append(part)
                            yield rows[first_in_block : index + 1], texts, False
                            texts = []
                            first_in_block = index
                            block_characters = 0
                    low = high + 1
                    if low <= maxorder and not self.element_count and not self.value_count:
                        low = self.packs.first_from(low)  # Jump over a gap in the numbers.
                self._close_down_to(0)
                text = self._take_part()
            texts.append(text)
            block_characters += len(text)
            if block_characters > self.part_characters:
                yield rows[first_in_block : index + 1], texts, True
                texts = []
                first_in_block = index + 1
                block_characters = 0
        if texts:
            yield rows[first_in_block:], texts, True

    cdef _Path _path(self, int64_t pathid):
        if 0 <= pathid < len(self.paths) and self.paths[pathid] is not None:
            return <_Path>self.paths[pathid]
        kind, depth, opening, closing, is_plain = self.describe(pathid)
        cdef _Path path = _Path()
        path.kind = _KINDS.index(kind)
        path.depth = depth
        path.opening = opening.encode()
        path.closing = closing.encode()
        path.is_plain = is_plain
        if 0 <= pathid <= MAX_CACHED_PATHID:
            self.paths.extend([None] * (pathid + 1 - len(self.paths)))
            self.paths[pathid] = path
        return path

    # Nodes whose row says all

    cdef bint _is_all_in_row(self, row) except -1:
        """Whether a node can be written without reading any other row. One with a negative path id is not stored."""
        if row[<int>ROW_VALUE] is None:
            return False
        return not self.markup or row[<int>ROW_PATHID] < 0 or self._path(row[<int>ROW_PATHID]).is_plain

    cdef str _markup_from_row(self, row):
        value = row[<int>ROW_VALUE]
        if row[<int>ROW_PATHID] < 0:
            return value
        cdef _Path path = self._path(row[<int>ROW_PATHID])
        if path.kind not in (ELEMENT, COMMENT, INSTRUCTION):
            return value
        cdef bytes text = (<str?>value).encode()
        self._begin_node(row)
        self._write_opening(path, has_text=len(text) > 0)
        if path.kind != ELEMENT:
            self._write(text, len(text))
            self._write(path.closing, len(path.closing))
        elif text:
            self._close_down_to(1)
            self._write_escaped(text, len(text), IN_TEXT)
        self._close_down_to(0)
        return self._take_part()

    # Reading

    cdef int _read(self, dict ranges) except -1:
        """Read the packs for some ranges of numbers, each given by its first and its last."""
        self.pack_owners = self.packs.nodes(ranges, with_elements=self.markup)
        elements, values = self.pack_owners
        self.element_count = elements.size
        self.element_orders = _array(elements.columns[<int>PACK_ORDER])
        self.element_pathids = _array(elements.columns[<int>PACK_PATHID])
        self.value_count = values.size
        self.value_orders = _array(values.columns[<int>PACK_ORDER])
        self.value_pathids = _array(values.columns[<int>PACK_PATHID])
        self.text_starts = _array(values.starts)
        self.texts = PyBytes_AS_STRING(<bytes?>values.texts)
        return 0

    cdef Py_ssize_t _read_ahead(self, list rows, Py_ssize_t index) except -1:
        """Read the node of this row and of as many of the next as fit. Return the index of the first that did not."""
        cdef int64_t range_start = rows[index][<int>ROW_ORDER]
        cdef int64_t range_end = rows[index][<int>ROW_MAXORDER]
        cdef int64_t numbers_left = self.pack_width - (range_end - range_start)
        cdef int64_t order, maxorder
        cdef bint starts_a_range
        cdef dict ranges = {}
        index += 1
        while index < len(rows):
            row = rows[index]
            if not self._is_all_in_row(row):
                order = row[<int>ROW_ORDER]
                maxorder = row[<int>ROW_MAXORDER]
                starts_a_range = order > range_end + MAX_SKIPPED_NUMBERS
                if starts_a_range:
                    numbers_left -= maxorder - order + 1
                else:
                    numbers_left -= max(maxorder - range_end, 0)
                if order < range_start or numbers_left < 0:
                    break
                if starts_a_range:
                    ranges[range_start] = range_end
                    range_start = order
                range_end = max(range_end, maxorder)
            index += 1
        ranges[range_start] = range_end
        self._read(ranges)
        return index

    # Writing

    cdef int _begin_node(self, row) except -1:
        cdef _Path path = self._path(row[<int>ROW_PATHID])
        self.row = row
        self.pathid = row[<int>ROW_PATHID]
        self.is_document = path.kind == DOCUMENT
        self.is_text_only = not self.markup or path.kind == ATTRIBUTE
        self.top_depth = path.depth + 1 if self.is_document else path.depth
        self.is_at_start = True
        self.is_in_start_tag = False
        self.end_tags = []
        self.out_bytes = 0
        self.out_characters = 0
        return 0

    cdef int _write_through(self, int64_t high) except -1:
        """Write the rows of the two packs in document order, up to number `high`, and return RANGE_DONE.

        Stop sooner with PART_FULL, or with LONG_VALUE just after the row of a value that its pack left out.
        """
        cdef int64_t element_order, value_order, pathid
        cdef _Path path
        cdef const char *text
        cdef Py_ssize_t length
        while True:
            if self.out_characters > self.part_characters or self.out_bytes > MAX_PART_BYTES:
                return PART_FULL
            element_order = high + 1
            if self.next_element < self.element_count:
                element_order = self.element_orders[self.next_element]
            value_order = high + 1
            if self.next_value < self.value_count:
                value_order = self.value_orders[self.next_value]
            if element_order > high and value_order > high:
                return RANGE_DONE

            if element_order < value_order:
                pathid = self.element_pathids[self.next_element]
                self.next_element += 1
                if not self.is_text_only:
                    self._write_opening(self._path(pathid), has_text=False)
                continue

            pathid = self.value_pathids[self.next_value]
            text = self.texts + self.text_starts[self.next_value]
            length = self.text_starts[self.next_value + 1] - self.text_starts[self.next_value] - 1
            self.next_value += 1
            path = self._path(pathid)
            if self.is_text_only and path.kind != TEXT and pathid != self.pathid:
                continue  # A string value has nothing of the attributes and comments within its node.
            if length == 1 and text[0] == LEFT_OUT:
                self.long_value_path = path
                return LONG_VALUE
            self._write_opening(path, has_text=length > 0)
            self._write_content(path, text, length)
            self._write_closing(path)

    def _write_long_value(self):
        """Write the value that `_write_through` stopped at, and yield the parts that it fills."""
        cdef _Path path = self.long_value_path
        chunks = self.packs.chunks(self.value_orders[self.next_value - 1])
        cdef bytes chunk = next(chunks, b"")
        self._write_opening(path, has_text=len(chunk) > 0)
        while chunk:
            self._write_content(path, chunk, len(chunk))
            chunk = next(chunks, b"")
            if chunk and path.kind not in (COMMENT, INSTRUCTION):
                yield self._take_part()
        self._write_closing(path)

    cdef int _write_opening(self, _Path path, bint has_text) except -1:
        """Write what comes before a node's value or content, with the end tags of the elements that precede it."""
        cdef bytes declarations
        if self.is_text_only:
            return 0
        if path.kind == ATTRIBUTE or path.kind == NAMESPACE:
            return self._write(path.opening, len(path.opening))
        self._close_down_to(max(path.depth - self.top_depth, 0))
        if self.is_document and path.depth == 0 and not self.is_at_start:
            self._write(b"\n", 1)
        if path.kind != TEXT:
            self._write(path.opening, len(path.opening))
        if path.kind == ELEMENT:
            if self.is_at_start and not self.is_document and self.inherited is not None:
                declarations = self.inherited(self.row).encode()
                self._write(declarations, len(declarations))
            self.end_tags.append(path.closing)
            self.is_in_start_tag = True
        elif path.kind == INSTRUCTION and has_text:
            self._write(b" ", 1)
        self.is_at_start = False
        self.out_characters += CHARACTERS_PER_NODE
        return 0

    cdef int _write_content(self, _Path path, const char *text, Py_ssize_t length) except -1:
        """Write a value, or a chunk of one, escaped as its kind of node requires."""
        if not self.is_text_only and (path.kind == ATTRIBUTE or path.kind == NAMESPACE):
            return self._write_escaped(text, length, IN_ATTRIBUTE)
        # Characters are counted so that parts end where the Python form's do, since indenting can depend on that.
        cdef Py_ssize_t characters = 0
        cdef Py_ssize_t offset
        for offset in range(length):
            characters += (text[offset] & 0xC0) != 0x80  # Any but a continuation byte.
        self.out_characters += characters
        if path.kind == TEXT and not self.is_text_only:
            return self._write_escaped(text, length, IN_TEXT)
        return self._write(text, length)

    cdef inline int _write_closing(self, _Path path) except -1:
        """Write what comes after a value."""
        if path.kind != TEXT and not self.is_text_only:
            self._write(path.closing, len(path.closing))
        return 0

    cdef int _close_down_to(self, Py_ssize_t open_elements) except -1:
        """Finish any start tag, and write end tags until only so many elements are open."""
        cdef bytes end_tag
        if self.is_in_start_tag:
            self.is_in_start_tag = False
            if open_elements < len(self.end_tags):
                self.end_tags.pop()
                self._write(b"/>", 2)
            else:
                self._write(b">", 1)
        while open_elements < len(self.end_tags):
            end_tag = self.end_tags.pop()
            self._write(end_tag, len(end_tag))
        return 0

    cdef int _write_escaped(self, const char *text, Py_ssize_t length, int where) except -1:
        """Write a text with the escapes that it needs IN_TEXT or IN_ATTRIBUTE."""
        cdef Py_ssize_t written = 0
        cdef Py_ssize_t offset
        cdef unsigned char byte
        for offset in range(length):
            byte = text[offset]
            if ESCAPED_WHERE[byte] & where:
                self._write(text + written, offset - written)
                self._write(ESCAPES[byte], strlen(ESCAPES[byte]))
                written = offset + 1
        return self._write(text + written, length - written)

    cdef inline int _write(self, const char *text, Py_ssize_t length) except -1:
        cdef Py_ssize_t capacity
        cdef char *larger
        if self.out_bytes + length >= self.out_capacity:
            capacity = (self.out_bytes + length) * 2 + 256
            larger = <char *>PyMem_Realloc(self.out, capacity)
            if larger == NULL:
                raise MemoryError()
            self.out = larger
            self.out_capacity = capacity
        memcpy(self.out + self.out_bytes, text, length)
        self.out_bytes += length
        return 0

    cdef str _take_part(self):
        """Return what has been written, and begin a new part."""
        cdef Py_ssize_t length = self.out_bytes
        self.out_bytes = 0
        self.out_characters = 0
        return PyUnicode_DecodeUTF8(self.out, length, NULL) if length else ""
