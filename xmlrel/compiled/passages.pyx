# cython: auto_pickle=False
"""Turn packs of elements and values into the rows of the word index, as `storage/fulltext/rows.py` does.

A passage is an attribute, or an outermost element that has text other than whitespace: as a child, or at any depth if
the element is a paragraph. An element may prove to be one only at its end, so nodes wait in a queue. An element that
grows too long to wait for is taken not to be a passage. If it is one after all, `TooLong` is raised, and the Python
form has to begin again.
"""

from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memmove

cdef enum:  # The kinds of node.
    OTHER = 0
    ELEMENT = 1
    ATTRIBUTE = 2
    TEXT = 3
    PARAGRAPH = 4
    ELEMENT_WITH_TEXT = 5  # What an ELEMENT or a PARAGRAPH becomes at its first text that is not blank.

KINDS = {"element": ELEMENT, "attribute": ATTRIBUTE, "text": TEXT, "paragraph": PARAGRAPH}

cdef enum:
    NOT_QUEUED = -1  # In `open_elements`, an element that grew too long to wait for.
    MAX_DEPTH = 4096
    MAX_QUEUED_NODES = 1 << 17  # An element with more nodes than this is not waited for.
    MAX_CACHED_FOLDS = 20000
    MAX_CACHED_FOLD_BYTES = 63
    NUMBER_BYTES = 10  # The most bytes that a packed number takes.
    LEFT_OUT = 2  # The character that stands in a pack for a long value.
    TAG = 1  # As in `words/tokenizer.py`.
    PACK_ORDER = 0  # The places of columns in a pack.
    PACK_PATHID = 1


class TooLong(Exception):
    """The compiled form cannot index this store: a passage is too long for one row, or the store is damaged."""


cdef struct PathInfo:
    int64_t kind, depth

cdef struct Node:
    int64_t order, pathid, kind, depth
    Py_ssize_t text_start, text_size  # Where `Gatherer.texts` has its text. An element's own is empty.

cdef struct Buffer:
    unsigned char *data
    Py_ssize_t size
    Py_ssize_t capacity


cdef inline int append(Buffer *buffer, const void *data, Py_ssize_t size) except -1:
    cdef Py_ssize_t capacity
    cdef void *larger
    if buffer.size + size >= buffer.capacity:
        capacity = (buffer.size + size) * 3 // 2 + 64
        larger = PyMem_Realloc(buffer.data, capacity)
        if not larger:
            raise MemoryError
        buffer.data = <unsigned char *>larger
        buffer.capacity = capacity
    if size:
        memcpy(buffer.data + buffer.size, data, size)
    buffer.size += size
    return 0


cdef inline int append_number(Buffer *buffer, uint64_t number) except -1:
    """Append a number, packed as `shredding/compiled_shredder.py` describes."""
    cdef unsigned char packed[NUMBER_BYTES]
    cdef int last = 0
    while number > 0x7F:
        packed[last] = (number & 0x7F) | 0x80
        number >>= 7
        last += 1
    packed[last] = number
    return append(buffer, packed, last + 1)


cdef inline const int64_t *as_array(bytes array):
    return <const int64_t *><const char *>array


cdef inline bint is_ascii(unsigned char byte) noexcept:
    return byte < 0x80


cdef inline bint is_separator(unsigned char byte) noexcept:
    """Whether a byte is an ASCII character that is no letter or digit. No word runs over one."""
    cdef unsigned char lowercase = byte | 0x20
    return is_ascii(byte) and not (c'0' <= byte <= c'9' or c'a' <= lowercase <= c'z')


cdef inline bint is_blank(const unsigned char *text, Py_ssize_t size) noexcept:
    cdef Py_ssize_t offset
    for offset in range(size):
        if text[offset] > c' ':
            return False
    return True


cdef class Gatherer:
    """Makes the index's rows from packs: call `feed` for each range in document order, and then `finish`.

    `paths` is an array of 64-bit integers, with a kind and a depth for each path id. `longest` is the most bytes that
    a row's text may have. `read(order)` gives a value that its pack left out. `fold` is that of
    `words/tokenizer.py`.

    `write(rows, tagged)` is called for about every `batch` bytes. `rows` is packed for `unpack.pyx`. `tagged` has the
    order of each of those passages in which a tag may fall inside a word, and its text with the tags.
    """

    cdef bytes paths
    cdef Py_ssize_t max_passage_bytes, batch_bytes
    cdef object read, write, fold
    cdef dict cached_folds

    # The queue.
    cdef Buffer nodes  # An array of Node, in document order.
    cdef Buffer texts
    cdef Py_ssize_t open_elements[MAX_DEPTH]  # The index in `nodes` of the open element at each depth.
    cdef Py_ssize_t open_count
    cdef Py_ssize_t paragraph_depth  # That of the outermost open paragraph, or MAX_DEPTH.

    # The passage that is being made into a row: all its text, the folded beginning of that, and the text with tags.
    cdef Buffer joined, folded, tagged

    # The next arguments of `write`.
    cdef Buffer rows
    cdef list tagged_passages

    def __init__(self, bytes paths, Py_ssize_t longest, Py_ssize_t batch, read, write, fold):
        self.paths = paths
        self.max_passage_bytes = longest
        self.batch_bytes = batch
        self.read = read
        self.write = write
        self.fold = fold
        self.paragraph_depth = MAX_DEPTH
        self.cached_folds = {}
        self.tagged_passages = []

    def __dealloc__(self):
        PyMem_Free(self.nodes.data)
        PyMem_Free(self.texts.data)
        PyMem_Free(self.joined.data)
        PyMem_Free(self.folded.data)
        PyMem_Free(self.tagged.data)
        PyMem_Free(self.rows.data)

    def feed(self, elements, values):
        """Take the packs of the next range, and queue their rows in document order."""
        cdef const int64_t *element_orders = as_array(elements.columns[<int>PACK_ORDER])
        cdef const int64_t *element_pathids = as_array(elements.columns[<int>PACK_PATHID])
        cdef const int64_t *value_orders = as_array(values.columns[<int>PACK_ORDER])
        cdef const int64_t *value_pathids = as_array(values.columns[<int>PACK_PATHID])
        cdef const int64_t *text_starts = as_array(values.starts)
        cdef bytes texts = values.texts
        cdef Py_ssize_t element_count = elements.size
        cdef Py_ssize_t value_count = values.size

        cdef Py_ssize_t element = 0
        cdef Py_ssize_t value = 0
        cdef const unsigned char *text
        cdef Py_ssize_t size
        cdef bytes long_text
        while element < element_count or value < value_count:
            if value == value_count or (element < element_count and element_orders[element] < value_orders[value]):
                self.enqueue(element_orders[element], element_pathids[element], NULL, 0)
                element += 1
                continue
            text = <const unsigned char *>texts + text_starts[value]
            size = text_starts[value + 1] - text_starts[value] - 1
            if size == 1 and text[0] == LEFT_OUT:
                long_text = self.read(value_orders[value])
                text = long_text
                size = len(long_text)
            self.enqueue(value_orders[value], value_pathids[value], text, size)
            value += 1

    def finish(self):
        """Write the rows of all that is still queued."""
        self.open_count = 0
        self.drain_queue()
        self.flush_rows()

    cdef int enqueue(self, int64_t order, int64_t pathid, const unsigned char *text, Py_ssize_t size) except -1:
        """Queue the next node in document order, unless it is of a kind that is not indexed."""
        cdef const PathInfo *paths = <const PathInfo *><const char *>self.paths
        if not 0 <= pathid < len(self.paths) // <Py_ssize_t>sizeof(PathInfo):
            raise TooLong  # The store is damaged, and the Python form says how.
        cdef Node node = Node(order, pathid, paths[pathid].kind, paths[pathid].depth, self.texts.size, size)
        if node.kind == OTHER:
            return 0
        cdef bint is_element = node.kind == ELEMENT or node.kind == PARAGRAPH
        cdef int min_depth = 0 if is_element else 1
        if not min_depth <= node.depth <= self.open_count or node.depth >= MAX_DEPTH:
            raise TooLong  # Likewise.

        cdef Py_ssize_t passage
        self.open_count = node.depth
        if self.paragraph_depth >= node.depth:
            self.paragraph_depth = node.depth if node.kind == PARAGRAPH else MAX_DEPTH
        if is_element:
            self.open_elements[self.open_count] = self.nodes.size // sizeof(Node)
            self.open_count += 1
        elif node.kind == TEXT and not is_blank(text, size):
            passage = self.open_elements[min(self.paragraph_depth, self.open_count - 1)]
            if passage == NOT_QUEUED:
                raise TooLong
            (<Node *>self.nodes.data)[passage].kind = ELEMENT_WITH_TEXT
        append(&self.texts, text, size)
        append(&self.nodes, &node, sizeof(Node))
        # At twice the limits, draining frees at least half of the queue.
        if self.texts.size > 2 * self.max_passage_bytes:
            self.drain_queue()
        elif self.nodes.size > 2 * MAX_QUEUED_NODES * <Py_ssize_t>sizeof(Node):
            self.drain_queue()
        return 0

    cdef int drain_queue(self) except -1:
        """Make rows of all the nodes that need wait no longer, and take them out of the queue."""
        cdef Node *nodes = <Node *>self.nodes.data
        cdef Py_ssize_t ready = self.count_ready_nodes()
        cdef Py_ssize_t after_passage = 0  # An element before this index lies within a passage.
        cdef Py_ssize_t index
        for index in range(ready):
            if nodes[index].kind == ATTRIBUTE:
                self.add_row(nodes[index].order, self.texts.data + nodes[index].text_start, nodes[index].text_size)
            elif nodes[index].kind == ELEMENT_WITH_TEXT and index >= after_passage:
                after_passage = self.add_element_row(nodes, index, ready)
        if self.rows.size >= self.batch_bytes:
            self.flush_rows()
        return self.dequeue(ready)

    cdef Py_ssize_t count_ready_nodes(self) except -1:
        """Return how many nodes precede the outermost open element that is still short. Give up on those above it."""
        cdef Node *nodes = <Node *>self.nodes.data
        cdef Py_ssize_t count = self.nodes.size // sizeof(Node)
        cdef Py_ssize_t depth, index, text_bytes
        for depth in range(self.open_count):
            index = self.open_elements[depth]
            if index == NOT_QUEUED:
                continue
            text_bytes = self.texts.size - nodes[index].text_start
            if text_bytes <= self.max_passage_bytes and count - index <= MAX_QUEUED_NODES:
                return index
            if nodes[index].kind == ELEMENT_WITH_TEXT:
                raise TooLong
            self.open_elements[depth] = NOT_QUEUED
        return count

    cdef int dequeue(self, Py_ssize_t removed) except -1:
        """Remove the first nodes from the queue, with their texts, and move the rest to its front."""
        cdef Node *nodes = <Node *>self.nodes.data
        cdef Py_ssize_t kept = <Py_ssize_t>(self.nodes.size // sizeof(Node)) - removed
        cdef Py_ssize_t removed_bytes = nodes[removed].text_start if kept else self.texts.size
        if kept:
            memmove(nodes, nodes + removed, kept * sizeof(Node))
            memmove(self.texts.data, self.texts.data + removed_bytes, self.texts.size - removed_bytes)
        self.nodes.size = kept * sizeof(Node)
        self.texts.size -= removed_bytes
        cdef Py_ssize_t index, depth
        for index in range(kept):
            nodes[index].text_start -= removed_bytes
        for depth in range(self.open_count):
            if self.open_elements[depth] != NOT_QUEUED:
                self.open_elements[depth] -= removed
        return 0

    cdef Py_ssize_t add_element_row(self, Node *nodes, Py_ssize_t element, Py_ssize_t stop) except -1:
        """Make a row of all the text within an element. Return the index of the node after it, or else `stop`."""
        cdef Py_ssize_t index = element + 1
        cdef const unsigned char *text
        cdef unsigned char tag = TAG
        cdef bint has_tag_in_word = False
        self.joined.size = 0
        self.tagged.size = 0
        while index < stop and nodes[index].depth > nodes[element].depth:
            if nodes[index].kind == TEXT and nodes[index].text_size:
                text = self.texts.data + nodes[index].text_start
                if self.joined.size:
                    append(&self.tagged, &tag, 1)
                    if not is_separator(self.joined.data[self.joined.size - 1]) and not is_separator(text[0]):
                        has_tag_in_word = True
                append(&self.joined, text, nodes[index].text_size)
                append(&self.tagged, text, nodes[index].text_size)
            index += 1
        if self.tagged.size > self.max_passage_bytes:
            raise TooLong
        if has_tag_in_word:
            tagged_text = (<const char *>self.tagged.data)[:self.tagged.size].decode()
            self.tagged_passages.append((nodes[element].order, tagged_text))
        self.add_row(nodes[element].order, self.joined.data, self.joined.size)
        return index

    cdef int add_row(self, int64_t order, const unsigned char *text, Py_ssize_t size) except -1:
        """Pack the row of a passage. Only the runs between separators that are not all ASCII need to be folded."""
        if size > self.max_passage_bytes:
            raise TooLong
        cdef Py_ssize_t offset = 0
        cdef Py_ssize_t done = 0  # `self.folded` stands for the text before this offset.
        cdef Py_ssize_t run_start
        cdef bytes folded_run
        self.folded.size = 0
        while offset < size:
            if is_ascii(text[offset]):
                offset += 1
                continue
            run_start = offset
            while run_start > done and not is_separator(text[run_start - 1]):
                run_start -= 1
            while offset < size and not is_separator(text[offset]):
                offset += 1
            append(&self.folded, text + done, run_start - done)
            folded_run = self.fold_run((<const char *>text)[run_start:offset])
            append(&self.folded, <const char *>folded_run, len(folded_run))
            done = offset
        cdef Py_ssize_t rest = size - done
        append_number(&self.rows, order)
        append_number(&self.rows, self.folded.size + rest + 1)
        append(&self.rows, self.folded.data, self.folded.size)
        return append(&self.rows, text + done, rest)

    cdef bytes fold_run(self, bytes run):
        """Return what `fold` makes of some UTF-8. Short runs are cached."""
        folded = self.cached_folds.get(run)
        if folded is None:
            folded = self.fold(run.decode()).encode()
            if len(self.cached_folds) > MAX_CACHED_FOLDS:
                self.cached_folds.clear()
            if len(run) <= MAX_CACHED_FOLD_BYTES:
                self.cached_folds[run] = folded
        return folded

    cdef int flush_rows(self) except -1:
        if self.rows.size:
            self.write((<const char *>self.rows.data)[:self.rows.size], self.tagged_passages)
        self.rows.size = 0
        self.tagged_passages = []
        return 0
