# cython: auto_pickle=False
"""The loop of `shredding/shredder.py`, on libxml2's own nodes. It packs its rows as `shredding/compiled_shredder.py` describes.

It only reads the tree, and keeps no pointer into it between calls.

pip builds it with the newest lxml, which need not be the one that is installed. So it checks, as it is imported, that
lxml has the two functions that it calls and the layout that it reads.
"""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free, PyMem_Realloc
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset, strcmp, strlen
from lxml.includes cimport tree
from lxml.includes.etreepublic cimport _Element
from lxml.includes.tree cimport xmlAttr, xmlNode, xmlNs

from lxml import etree

ctypedef object (*TailOf)(xmlNode *)
ctypedef object (*AttributeValue)(xmlNode *, xmlAttr *)


cdef void *lxml_function(str name, const char *signature) except NULL:
    """One function of lxml's C interface. lxml's own way to import them fails if any of the others is missing."""
    return PyCapsule_GetPointer(etree.__pyx_capi__.get(name), signature)


cdef bint has_known_layout() except -1:
    """Whether each field that is read here is right in a sample. A pointer is checked before it is followed."""
    cdef _Element root = etree.fromstring('<p:r xmlns:p="u" p:a="v"><e/><!--c--></p:r>')
    cdef _Element first = root[0], second = root[1]
    cdef xmlNode *node = root._c_node
    cdef xmlNode *comment = second._c_node
    if not node or node.type != tree.XML_ELEMENT_NODE or node.children != first._c_node:
        return False
    if node.children.next != comment or comment.type != tree.XML_COMMENT_NODE:
        return False
    if node.content or not node.ns or node.ns != node.nsDef or not node.properties:
        return False
    cdef xmlAttr *attribute = node.properties
    if attribute.parent != node or attribute.ns != node.ns or attribute.next or node.ns.next or not attribute.children:
        return False
    return (
        is_string(node.name, "r")
        and is_string(comment.content, "c")
        and is_string(node.ns.prefix, "p")
        and is_string(node.ns.href, "u")
        and is_string(attribute.name, "a")
        and is_string(attribute.children.content, "v")
    )


cdef bint is_string(const void *text, const char *expected) noexcept:
    return text != NULL and not strcmp(<const char *>text, expected)


cdef TailOf tail_of = <TailOf>lxml_function("tailOf", "PyObject *(xmlNode *)")
cdef AttributeValue attribute_value = <AttributeValue>lxml_function(
    "attributeValue", "PyObject *(xmlNode *, xmlAttr *)"
)
if not has_known_layout():
    raise ImportError("this lxml lays its nodes out in another way")

cdef enum Kind:
    ELEMENT, ATTRIBUTE, COMMENT, INSTRUCTION, TEXT, NAMESPACE, ELEMENT_VERDICT, ATTRIBUTE_VERDICT

KINDS = "element", "attribute", "comment", "processing-instruction", "text", "namespace"

cdef enum:
    NUMBER_SIZE = 10  # The most bytes that a packed number takes.

cdef struct Buffer:
    char *data
    size_t size, room

cdef struct Slot:  # One label path, or a verdict on one: then `pathid` is the matcher's state there.
    int64_t pathid, nodes, parents, spilled, last_parent
    int depth
    Kind kind
    uint64_t hash
    const char *prefix
    const char *local
    const char *uri
    Slot *parent
    Slot *text
    Slot *next_in_bucket
    Slot *next_made
    Slot *next_filled
    Py_ssize_t first, last  # Its rows in this batch, or -1.

cdef struct Row:  # An element or attribute. Other rows are named by their index, or by -1.
    int64_t order, maxorder, parent, rank
    Py_ssize_t parent_row, next_in_slot
    Py_ssize_t text, length  # Its value among the packed values. The length is -1 for NULL.


cdef inline char *reserve(Buffer *buffer, size_t more) except NULL:
    cdef size_t room
    cdef void *data
    if buffer.size + more >= buffer.room:
        room = buffer.size + buffer.size // 2 + more + 1024
        data = PyMem_Realloc(buffer.data, room)
        if not data:
            raise MemoryError
        buffer.data, buffer.room = <char *>data, room
    return buffer.data + buffer.size


cdef inline char *put(char *at, uint64_t number) noexcept:
    while number > 127:
        at[0] = <char>(number | 128)
        at += 1
        number >>= 7
    at[0] = <char>number
    return at + 1


cdef inline const char *or_empty(const void *text) noexcept:
    return <const char *>text if text else <const char *>""


cdef inline uint64_t mix(uint64_t hash, const char *text) noexcept:
    while text[0]:
        hash = hash * 33 + <unsigned char>text[0]
        text += 1
    return hash


cdef inline bint is_text(xmlNode *node) noexcept:
    return node != NULL and (node.type == tree.XML_TEXT_NODE or node.type == tree.XML_CDATA_SECTION_NODE)


cdef bint is_blank(str text) except -1:
    cdef Py_UCS4 character
    for character in text:
        if character not in " \n\t\r":
            return False
    return True


cdef bint has_words(xmlNode *element) noexcept:
    """Whether any text directly in the element is more than whitespace."""
    cdef xmlNode *child = element.children
    cdef const char *at
    while child:
        if is_text(child):
            at = or_empty(child.content)
            while at[0] in b" \n\t\r":
                at += 1
            if at[0]:
                return True
        child = child.next
    return False


cdef bint is_preserved(xmlNode *element, bint is_parent_preserved) except -1:
    cdef xmlAttr *attribute = element.properties
    while attribute:
        if attribute.ns and not strcmp(<const char *>attribute.name, "space"):
            if not strcmp(or_empty(attribute.ns.prefix), "xml"):
                value = attribute_value(element, attribute)
                return value == "preserve" or (is_parent_preserved and value != "default")
        attribute = attribute.next
    return is_parent_preserved


@cython.final
cdef class Walk:
    """Numbers the nodes of one document. A slot is known outside by its address."""

    cdef public int64_t number
    cdef int64_t gap, inline_limit, many_children
    cdef object path_id, move
    cdef bint strip_space
    cdef int64_t state  # The matcher's, at the node that `merged_texts` returned.
    cdef list names
    cdef Buffer values, rows, levels, run, runs
    cdef Slot **buckets
    cdef size_t bucket_count, slot_count
    cdef Slot *made
    cdef Slot *filled
    cdef Slot root
    cdef Py_ssize_t text_at, text_length  # Of the latest value.

    def __cinit__(self, path_id, int64_t number, int64_t gap, int64_t inline_limit, int64_t many_children):
        """`path_id` is given a parent's path id, a depth and the four parts of a label."""
        self.path_id, self.names = path_id, []
        self.number, self.gap, self.inline_limit, self.many_children = number, gap, inline_limit, many_children
        self.root.depth = -1
        self.rehash(64)

    def __dealloc__(self):
        cdef Slot *slot
        while self.made:
            slot, self.made = self.made, self.made.next_made
            PyMem_Free(slot)
        PyMem_Free(self.buckets)
        PyMem_Free(self.values.data)
        PyMem_Free(self.rows.data)
        PyMem_Free(self.levels.data)
        PyMem_Free(self.run.data)
        PyMem_Free(self.runs.data)

    @property
    def top(self):
        return <size_t>&self.root

    @property
    def size(self):
        return self.values.size + self.rows.size

    def shred(self, nodes, size_t slot, int64_t parent):
        """Shred complete siblings, with their subtrees and the text after each."""
        cdef _Element node
        for node in nodes:
            self.subtree(node._c_node, <Slot *>slot, parent, -1)
            self.texts(node._c_node.next, <Slot *>slot)

    def open(self, _Element element not None, size_t slot):
        """Shred an element as far as its first child that is not text. Return its slot, order and rank."""
        cdef Slot *own = self.named(<Slot *>slot, ELEMENT, element._c_node.name, element._c_node.ns)
        cdef int64_t order = self.step(), rank = self.rank(own)
        self.start_tag(element._c_node, own, order, -1, 0)
        self.texts(element._c_node.children, own)
        return <size_t>own, order, rank

    def close(self, size_t slot, int64_t order, int64_t parent, int64_t rank, bint is_simple=False):
        self.set_value(self.add_row(<Slot *>slot, order, parent, -1, rank), <Slot *>slot, is_simple)

    def trim_with(self, move, bint strip_space):
        """`move` is that of a `name_paths.Matcher`."""
        self.move, self.strip_space = move, strip_space

    def shred_trimmed(self, _Element node not None, size_t slot, int64_t parent, int64_t state, bint preserves):
        """Shred what `shredding/pruning.py` would leave of a complete node, without the text after it."""
        self.trimmed(node._c_node, <Slot *>slot, parent, -1, state, preserves)

    def shred_indented(self, nodes, size_t slot, int64_t parent, str text not None):
        """Shred complete siblings, stripped of space, until one is followed by words. `text` is the space before them.

        Return how many they were, the numbered spaces before them, and the text after the last.
        """
        cdef _Element node
        cdef Py_ssize_t count = 0
        spaces = []
        for node in nodes:
            if text:
                spaces.append((self.number + self.gap // 2, text))
            self.trimmed(node._c_node, <Slot *>slot, parent, -1, 0, False)
            count += 1
            text = tail_of(node._c_node) or ""
            if not is_blank(text):
                break
        return count, spaces, text

    def text(self, bytes text not None, size_t slot):
        self.text_length = 0
        if text:
            self.value(self.text_slot(<Slot *>slot), text)

    def dropped(self):
        """Pairs of a state and a number of nodes that were left out at it."""
        cdef Slot *slot = self.made
        found = []
        while slot:
            if slot.pathid < 0:
                found.append((slot.pathid, slot.nodes))
            slot = slot.next_made
        return found

    def tail(self, _Element node not None, size_t slot):
        self.texts(node._c_node.next, <Slot *>slot)

    def take(self):
        """Return the packed values and runs since the last call, and how many rows the runs hold."""
        cdef Slot *slot = self.filled
        cdef char *at
        self.runs.size = 0
        while slot:
            self.pack_run(slot)
            at = put(put(reserve(&self.runs, 2 * NUMBER_SIZE + self.run.size), slot.pathid), self.run.size + 1)
            memcpy(at, self.run.data, self.run.size)
            self.runs.size = at + self.run.size - self.runs.data
            slot.first, slot = -1, slot.next_filled
        values = self.values.data[:self.values.size] if self.values.size else b""
        runs = self.runs.data[:self.runs.size] if self.runs.size else b""
        count = self.rows.size // sizeof(Row)
        self.filled, self.values.size, self.rows.size = NULL, 0, 0
        return values, runs, count

    def counts(self):
        """For each path so far: its id, and its nodes, parents and spilled."""
        cdef Slot *slot = self.made
        found = []
        while slot:
            if slot.kind < ELEMENT_VERDICT:
                found.append((slot.pathid, slot.nodes, slot.parents, slot.spilled))
            slot = slot.next_made
        return found

    def level_sizes(self):
        return [(<int64_t *>self.levels.data)[depth] for depth in range(self.levels.size // sizeof(int64_t))]

    cdef int pack_run(self, Slot *slot) except -1:
        cdef Row *rows = <Row *>self.rows.data
        cdef Row *row
        cdef char *at
        cdef Py_ssize_t index = slot.first
        self.run.size = 0
        while index >= 0:
            row = rows + index
            at = reserve(&self.run, 6 * NUMBER_SIZE + row.length + 1)
            at = put(put(put(at, row.order), row.maxorder), row.parent)
            at = put(at, rows[row.parent_row].maxorder if row.parent_row >= 0 else 0)
            at = put(put(at, row.rank), row.length + 1)
            if row.length > 0:
                memcpy(at, self.values.data + row.text, row.length)
                at += row.length
            self.run.size, index = at - self.run.data, row.next_in_slot
        return 0

    cdef int subtree(self, xmlNode *node, Slot *slot, int64_t parent, Py_ssize_t parent_row) except -1:
        """It recurses no deeper than the reader lets elements nest."""
        if node.type == tree.XML_COMMENT_NODE:
            return self.value(self.slot(slot, COMMENT, "", "", ""), or_empty(node.content))
        if node.type == tree.XML_PI_NODE:
            return self.value(self.named(slot, INSTRUCTION, node.name, NULL), or_empty(node.content))
        if node.type != tree.XML_ELEMENT_NODE:
            raise TypeError(f"a node of libxml2's type {<int>node.type} cannot be stored")
        cdef Slot *own = self.named(slot, ELEMENT, node.name, node.ns)
        cdef int64_t order = self.step(), children = 0
        cdef Py_ssize_t row = self.add_row(own, order, parent, parent_row, self.rank(own))
        self.start_tag(node, own, order, row, 0)
        cdef xmlNode *child = self.texts(node.children, own)
        while child:
            self.subtree(child, own, order, row)
            children += 1
            child = self.texts(child.next, own)
        self.number += self.gap * children if children > self.many_children else self.gap
        return self.set_value(row, own, children == 0)

    cdef int trimmed(
        self, xmlNode *node, Slot *slot, int64_t parent, Py_ssize_t parent_row, int64_t state, bint preserves
    ) except -1:
        if node.type != tree.XML_ELEMENT_NODE or not (state or self.strip_space):
            return self.subtree(node, slot, parent, parent_row)
        cdef Slot *own = self.named(slot, ELEMENT, node.name, node.ns)
        cdef int64_t order = self.step(), children = 0
        cdef Py_ssize_t row = self.add_row(own, order, parent, parent_row, self.rank(own))
        self.start_tag(node, own, order, row, state)
        preserves = not self.strip_space or is_preserved(node, preserves)
        cdef bint keeps_text = preserves or has_words(node)
        cdef xmlNode *child = self.merged_texts(node.children, own, state, keeps_text)
        while child:
            self.trimmed(child, own, order, row, self.state, preserves)
            children += 1
            child = self.merged_texts(child.next, own, state, keeps_text)
        self.number += self.gap * children if children > self.many_children else self.gap
        return self.set_value(row, own, children == 0)

    cdef xmlNode *merged_texts(self, xmlNode *node, Slot *parent, int64_t state, bint keeps_text) except? NULL:
        """As `texts`, but passing over the elements that are dropped."""
        cdef xmlNode *end = node
        cdef size_t length = 0, part
        cdef char *at
        while end:
            self.state = 0
            if is_text(end):
                length += strlen(or_empty(end.content)) if keeps_text else 0
            elif not state or end.type != tree.XML_ELEMENT_NODE:
                break
            elif not self.drops(parent, state, ELEMENT_VERDICT, end.name, end.ns):
                break
            end = end.next
        self.text_length = 0
        if length:
            at = self.start_value(self.text_slot(parent), length)
            while node != end:
                if is_text(node):
                    part = strlen(or_empty(node.content))
                    memcpy(at, or_empty(node.content), part)
                    at += part
                node = node.next
        return end

    cdef bint drops(self, Slot *parent, int64_t state, Kind kind, const void *name, xmlNs *space) except -1:
        """Move `self.state` from a parent's state to its child's or attribute's, and count that if it is dropped."""
        self.state = state
        cdef Slot *verdict = self.named(parent, kind, name, space)
        self.state = verdict.pathid
        verdict.nodes += 1
        return self.state < 0

    cdef inline Slot *text_slot(self, Slot *parent) except NULL:
        if not parent.text:
            parent.text = self.slot(parent, TEXT, "", "", "")
        return parent.text

    cdef int start_tag(self, xmlNode *node, Slot *own, int64_t order, Py_ssize_t row, int64_t state) except -1:
        cdef xmlNs *declared = node.nsDef
        cdef xmlAttr *attribute = node.properties
        cdef Slot *slot
        while declared:
            if declared.href:
                slot = self.slot(own, NAMESPACE, "", or_empty(declared.prefix), <const char *>declared.href)
                self.value(slot, <const char *>declared.href)
            declared = declared.next
        while attribute:
            if state and self.drops(own, state, ATTRIBUTE_VERDICT, attribute.name, attribute.ns):
                attribute = attribute.next
                continue
            slot = self.named(own, ATTRIBUTE, attribute.name, attribute.ns)
            if is_text(attribute.children) and not attribute.children.next:
                self.value(slot, or_empty(attribute.children.content))
            else:
                self.joined_value(slot, node, attribute)
            self.set_value(self.add_row(slot, self.number, order, row, self.rank(slot)), slot, True)
            attribute = attribute.next
        return 0

    cdef int joined_value(self, Slot *slot, xmlNode *node, xmlAttr *attribute) except -1:
        cdef bytes text = attribute_value(node, attribute).encode()
        return self.value(slot, text)

    cdef xmlNode *texts(self, xmlNode *node, Slot *parent) except? NULL:
        """Store the texts that begin at `node` as one value, unless that is empty, and return the node after them."""
        cdef xmlNode *end = node
        cdef size_t length = 0, part
        cdef char *at
        while is_text(end):
            length += strlen(or_empty(end.content))
            end = end.next
        self.text_length = 0
        if length:
            at = self.start_value(self.text_slot(parent), length)
            while node != end:
                part = length if node.next == end else strlen(or_empty(node.content))
                memcpy(at, or_empty(node.content), part)
                at, length, node = at + part, length - part, node.next
        return end

    cdef inline int value(self, Slot *slot, const char *text) except -1:
        cdef size_t length = strlen(text)
        memcpy(self.start_value(slot, length), text, length)
        return 0

    cdef inline char *start_value(self, Slot *slot, size_t length) except NULL:
        """Number a row of Value, and return where its text is to be written."""
        cdef char *at = reserve(&self.values, 3 * NUMBER_SIZE + length)
        at = put(put(put(at, self.step()), slot.pathid), length + 1)
        self.text_at, self.text_length = at - self.values.data, length
        self.values.size = self.text_at + length
        slot.nodes += slot.kind != ATTRIBUTE  # Its other row counts it.
        return at

    cdef inline int64_t step(self) noexcept:
        self.number += self.gap
        return self.number

    cdef inline int64_t rank(self, Slot *slot) noexcept:
        cdef int64_t *size = <int64_t *>self.levels.data + slot.depth
        size[0] += 1
        return size[0]

    cdef inline Py_ssize_t add_row(
        self, Slot *slot, int64_t order, int64_t parent, Py_ssize_t parent_row, int64_t rank
    ) except -1:
        cdef Py_ssize_t index = self.rows.size // sizeof(Row)
        (<Row *>reserve(&self.rows, sizeof(Row)))[0] = Row(order, order, parent, rank, parent_row, -1, 0, -1)
        self.rows.size += sizeof(Row)
        if slot.first < 0:
            slot.first, slot.next_filled, self.filled = index, self.filled, slot
        else:
            (<Row *>self.rows.data)[slot.last].next_in_slot = index
        slot.nodes += 1
        slot.parents += parent != slot.last_parent
        slot.last, slot.last_parent = index, parent
        return index

    cdef inline int set_value(self, Py_ssize_t index, Slot *slot, bint is_simple) noexcept:
        """End a row at the current number. If it `is_simple`, the latest value is its own."""
        cdef Row *row = <Row *>self.rows.data + index
        cdef Py_ssize_t at, characters = self.text_length
        row.maxorder = self.number
        if is_simple and self.inline_limit < characters <= 4 * self.inline_limit:
            for at in range(self.text_at, self.text_at + self.text_length):
                characters -= self.values.data[at] & 0xC0 == 0x80
        if is_simple and characters <= self.inline_limit:
            row.text, row.length = self.text_at, self.text_length
        else:
            slot.spilled += 1
        return 0

    cdef inline Slot *named(self, Slot *parent, Kind kind, const void *name, xmlNs *space) except NULL:
        if space:
            return self.slot(parent, kind, or_empty(space.prefix), <const char *>name, or_empty(space.href))
        return self.slot(parent, kind, "", <const char *>name, "")

    cdef Slot *slot(self, Slot *parent, Kind kind, const char *prefix, const char *local, const char *uri) except NULL:
        cdef uint64_t hash = mix(mix(mix(<uint64_t>parent.pathid * 1000003 + <int>kind, prefix), local), uri)
        hash = hash * 0x9E3779B97F4A7C15ULL >> 32
        cdef Slot *slot = self.buckets[hash & (self.bucket_count - 1)]
        while slot:
            if slot.hash == hash and slot.parent == parent and slot.kind == kind and not strcmp(slot.local, local):
                if not (uri[0] or slot.uri[0]) or not (strcmp(slot.uri, uri) or strcmp(slot.prefix, prefix)):
                    return slot
            slot = slot.next_in_bucket
        return self.new_slot(parent, kind, prefix, local, uri, hash)

    cdef Slot *new_slot(self, Slot *parent, Kind kind, bytes prefix, bytes local, bytes uri, uint64_t hash) except NULL:
        cdef int depth = parent.depth + 1
        cdef int64_t pathid
        if kind < ELEMENT_VERDICT:
            pathid = self.path_id(parent.pathid, depth, KINDS[<int>kind], prefix.decode(), local.decode(), uri.decode())
        else:
            pathid = self.move(self.state, kind == ATTRIBUTE_VERDICT, prefix.decode(), local.decode())
        self.names += (prefix, local, uri)  # The slot points into them.
        if kind < TEXT and <size_t>depth == self.levels.size // sizeof(int64_t):
            memset(reserve(&self.levels, sizeof(int64_t)), 0, sizeof(int64_t))
            self.levels.size += sizeof(int64_t)
        if self.slot_count == self.bucket_count // 2:
            self.rehash(self.bucket_count * 4)
        cdef Slot *slot = <Slot *>PyMem_Calloc(1, sizeof(Slot))
        if not slot:
            raise MemoryError
        slot.pathid, slot.depth, slot.kind, slot.hash, slot.parent = pathid, depth, kind, hash, parent
        slot.prefix = prefix
        slot.local = local
        slot.uri = uri
        slot.first = slot.last_parent = -1
        slot.next_made, self.made = self.made, slot
        self.slot_count += 1
        self.link(slot)
        return slot

    cdef int rehash(self, size_t count) except -1:
        cdef Slot **buckets = <Slot **>PyMem_Calloc(count, sizeof(Slot *))
        cdef Slot *slot = self.made
        if not buckets:
            raise MemoryError
        PyMem_Free(self.buckets)
        self.buckets, self.bucket_count = buckets, count
        while slot:
            self.link(slot)
            slot = slot.next_made
        return 0

    cdef inline void link(self, Slot *slot) noexcept:
        cdef Slot **bucket = self.buckets + (slot.hash & (self.bucket_count - 1))
        slot.next_in_bucket = bucket[0]
        bucket[0] = slot
