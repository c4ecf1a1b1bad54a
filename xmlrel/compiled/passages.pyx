# cython: auto_pickle=False
"""Turn packs of elements and values into the word index's rows, as `storage/fulltext/rows.py` does.

An element may prove to be a passage only at its end, so nodes wait here. One that grows too long to wait for is taken
not to be a passage. If it is one after all, `TooLong` is raised, and the Python form has to begin again.
"""

from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memmove

cdef enum:
    OTHER = 0
    ELEMENT = 1
    ATTRIBUTE = 2
    TEXT = 3
    PASSAGE = 4
    GONE = -1  # In the stack, an element that no longer waits.
    DEEPEST = 4096
    MOST_NODES = 1 << 17
    MOST_FOLDS = 20000

KINDS = {"element": ELEMENT, "attribute": ATTRIBUTE, "text": TEXT}


class TooLong(Exception):
    pass


cdef struct Node:
    int64_t order, pathid, kind, depth
    Py_ssize_t start, size  # Of its text.

cdef struct Buffer:
    unsigned char *data
    Py_ssize_t size, room


cdef inline int append(Buffer *buffer, const void *data, Py_ssize_t size) except -1:
    cdef void *larger
    if buffer.size + size >= buffer.room:
        larger = PyMem_Realloc(buffer.data, (buffer.size + size) * 3 // 2 + 64)
        if not larger:
            raise MemoryError
        buffer.data, buffer.room = <unsigned char *>larger, (buffer.size + size) * 3 // 2 + 64
    if size:
        memcpy(buffer.data + buffer.size, data, size)
    buffer.size += size
    return 0


cdef inline int append_number(Buffer *buffer, uint64_t number) except -1:
    cdef unsigned char digits[10]
    cdef int count = 0
    while number > 127:
        digits[count] = (number & 127) | 128
        number >>= 7
        count += 1
    digits[count] = number
    return append(buffer, digits, count + 1)


cdef inline bint is_separator(unsigned char c) noexcept:
    return c < 128 and not (48 <= c <= 57 or 97 <= (c | 32) <= 122)


cdef inline bint is_blank(const unsigned char *text, Py_ssize_t size) noexcept:
    cdef Py_ssize_t at
    for at in range(size):
        if text[at] > 32:
            return False
    return True


cdef class Gatherer:
    """`paths` is an array with a kind and a depth for each path id. `read(order)` gives a value that its pack left out.

    `write(rows, split)` is given about `batch` bytes at a time, for `unpack.pyx`, and the pairs of a path and a number.
    """

    cdef Buffer nodes, texts, joined, folded, rows
    cdef Py_ssize_t stack[DEEPEST]
    cdef Py_ssize_t height, longest, batch
    cdef bytes paths
    cdef list split
    cdef dict folds
    cdef object read, write, fold, splits_a_word

    def __init__(self, bytes paths, Py_ssize_t longest, Py_ssize_t batch, read, write, fold, splits_a_word):
        self.paths, self.longest, self.batch, self.read, self.write = paths, longest, batch, read, write
        self.fold, self.splits_a_word, self.split, self.folds = fold, splits_a_word, [], {}

    def __dealloc__(self):
        PyMem_Free(self.nodes.data)
        PyMem_Free(self.texts.data)
        PyMem_Free(self.joined.data)
        PyMem_Free(self.folded.data)
        PyMem_Free(self.rows.data)

    def feed(self, elements, values):
        """Take the packs of the next range."""
        cdef bytes e_orders = elements.columns[0], e_paths = elements.columns[1]
        cdef bytes v_orders = values.columns[0], v_paths = values.columns[1]
        cdef bytes texts = values.texts, starts = values.starts, long_text
        cdef const int64_t *eo = <const int64_t *><const char *>e_orders
        cdef const int64_t *ep = <const int64_t *><const char *>e_paths
        cdef const int64_t *vo = <const int64_t *><const char *>v_orders
        cdef const int64_t *vp = <const int64_t *><const char *>v_paths
        cdef const int64_t *at = <const int64_t *><const char *>starts
        cdef const unsigned char *text
        cdef Py_ssize_t e = 0, v = 0, e_count = elements.size, v_count = values.size, size
        while e < e_count or v < v_count:
            if v == v_count or (e < e_count and eo[e] < vo[v]):
                self.take(eo[e], ep[e], NULL, 0)
                e += 1
                continue
            text, size = <const unsigned char *>texts + at[v], at[v + 1] - at[v] - 1
            if size == 1 and text[0] == 2:
                long_text = self.read(vo[v])
                text, size = long_text, len(long_text)
            self.take(vo[v], vp[v], text, size)
            v += 1

    def finish(self):
        self.height = 0
        self.release()
        self.hand_over()

    cdef int take(self, int64_t order, int64_t pathid, const unsigned char *text, Py_ssize_t size) except -1:
        cdef const int64_t *paths = <const int64_t *><const char *>self.paths
        cdef Node node
        if not 0 <= pathid < len(self.paths) // 16:
            raise TooLong  # The store is damaged, and the Python form says how.
        node = Node(order, pathid, paths[2 * pathid], paths[2 * pathid + 1], self.texts.size, size)
        if node.kind == OTHER:
            return 0
        if not (node.kind != ELEMENT) <= node.depth <= self.height or node.depth >= DEEPEST:
            raise TooLong
        self.height = node.depth
        if node.kind == ELEMENT:
            self.stack[self.height] = self.nodes.size // sizeof(Node)
            self.height += 1
        elif node.kind == TEXT and not is_blank(text, size):
            if self.stack[self.height - 1] == GONE:
                raise TooLong
            (<Node *>self.nodes.data)[self.stack[self.height - 1]].kind = PASSAGE
        append(&self.texts, text, size)
        append(&self.nodes, &node, sizeof(Node))
        if self.texts.size > 2 * self.longest or self.nodes.size > 2 * MOST_NODES * <Py_ssize_t>sizeof(Node):
            self.release()
        return 0

    cdef int release(self) except -1:
        """Make rows of all the nodes before the outermost open element that is still short."""
        cdef Node *nodes = <Node *>self.nodes.data
        cdef Py_ssize_t count = self.nodes.size // sizeof(Node), stop = count, level, at, shift, covered = 0
        for level in range(self.height):
            at = self.stack[level]
            if at == GONE:
                continue
            if self.texts.size - nodes[at].start <= self.longest and count - at <= MOST_NODES:
                stop = at
                break
            if nodes[at].kind == PASSAGE:
                raise TooLong
            self.stack[level] = GONE
        for at in range(stop):
            if nodes[at].kind == ATTRIBUTE:
                self.add_row(nodes[at].order, self.texts.data + nodes[at].start, nodes[at].size)
            elif nodes[at].kind == PASSAGE and at >= covered:
                covered = self.add_element(nodes, at, stop)
        if self.rows.size >= self.batch:
            self.hand_over()
        shift = nodes[stop].start if stop < count else self.texts.size
        if stop < count:
            memmove(nodes, nodes + stop, (count - stop) * sizeof(Node))
            memmove(self.texts.data, self.texts.data + shift, self.texts.size - shift)
        self.nodes.size -= stop * sizeof(Node)
        self.texts.size -= shift
        for at in range(count - stop):
            nodes[at].start -= shift
        for level in range(self.height):
            if self.stack[level] != GONE:
                self.stack[level] -= stop
        return 0

    cdef Py_ssize_t add_element(self, Node *nodes, Py_ssize_t top, Py_ssize_t stop) except -1:
        """Return the place of the first node after it."""
        cdef Py_ssize_t at = top + 1, last = 0
        cdef const unsigned char *text
        cdef bint is_split = False
        self.joined.size = 0
        while at < stop and nodes[at].depth > nodes[top].depth:
            if nodes[at].kind == TEXT and nodes[at].size:
                text = self.texts.data + nodes[at].start
                if last and not is_split and not is_separator(text[0]):
                    if not is_separator(self.joined.data[self.joined.size - 1]):
                        is_split = self.splits_a_word([self.text_of(nodes[last]), self.text_of(nodes[at])])
                append(&self.joined, text, nodes[at].size)
                last = at
            at += 1
        if is_split:
            self.split.append((nodes[top].pathid, nodes[top].order))
        self.add_row(nodes[top].order, self.joined.data, self.joined.size)
        return at

    cdef str text_of(self, Node node):
        return (<const char *>self.texts.data)[node.start:node.start + node.size].decode()

    cdef int add_row(self, int64_t order, const unsigned char *text, Py_ssize_t size) except -1:
        """No word runs over an ASCII separator, so only the runs between them that are not ASCII are folded."""
        cdef Py_ssize_t at = 0, done = 0, first
        cdef bytes run
        if size > self.longest:
            raise TooLong
        self.folded.size = 0
        while at < size:
            if text[at] < 128:
                at += 1
                continue
            first = at
            while first > done and not is_separator(text[first - 1]):
                first -= 1
            while at < size and not is_separator(text[at]):
                at += 1
            append(&self.folded, text + done, first - done)
            run = self.folding((<const char *>text)[first:at])
            append(&self.folded, <const char *>run, len(run))
            done = at
        append_number(&self.rows, order)
        append_number(&self.rows, self.folded.size + size - done + 1)
        append(&self.rows, self.folded.data, self.folded.size)
        return append(&self.rows, text + done, size - done)

    cdef bytes folding(self, bytes run):
        folded = self.folds.get(run)
        if folded is None:
            folded = self.fold(run.decode()).encode()
            if len(self.folds) > MOST_FOLDS:
                self.folds.clear()
            if len(run) < 64:
                self.folds[run] = folded
        return folded

    cdef int hand_over(self) except -1:
        if self.rows.size:
            self.write((<const char *>self.rows.data)[:self.rows.size], self.split)
        self.rows.size, self.split = 0, []
        return 0
