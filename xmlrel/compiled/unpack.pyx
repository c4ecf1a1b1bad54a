# cython: auto_pickle=False
"""An SQLite extension that moves rows in bulk: into a table, and out of one.

`NAME(data, width)` has the columns n0 to n4, of which `width` are filled, and a string as both `text` and `bytes`.
So rows go into a table by INSERT ... SELECT, and never become Python objects. The layout is in `shredding/compiled_shredder.py`.

The aggregate `NAME_pack(long, text, number, ...)` gives the arrays and texts of a pack of `storage/reads/packed_rows.py`,
one after another in a blob. It gives NULL for rows that are anything but ordinary, and leaves those to group_concat().

The declarations are those of SQLite's interface for extensions (sqlite.org/vtab.html, sqlite.org/loadext.html),
which only ever grows at its end. They are made here so that building needs no header of SQLite's.
"""

import os

from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport calloc, free, malloc, realloc
from libc.string cimport memcpy, strncpy

cdef extern from *:
    """
    static int (*xmlrel_register)(void *, void **);
    Py_EXPORTED_SYMBOL int sqlite3_extension_init(void *db, char **error, void **routines) {
        return xmlrel_register ? xmlrel_register(db, routines) : 1;
    }
    #ifdef _WIN32
    #include <windows.h>
    static void *xmlrel_find(const char *driver, const char *symbol) {
        HMODULE library = GetModuleHandleA("sqlite3.dll");
        return library ? (void *)GetProcAddress(library, symbol) : NULL;
    }
    #else
    #include <dlfcn.h>
    static void *xmlrel_find(const char *driver, const char *symbol) {
        void *library = dlopen(driver, RTLD_LAZY | RTLD_NOLOAD);
        return library ? dlsym(library, symbol) : NULL;
    }
    #endif
    """
    void *xmlrel_find(const char *driver, const char *symbol)
    int (*xmlrel_register)(void *, void **) noexcept nogil

cdef enum:
    OK = 0
    NOMEM = 7
    CORRUPT = 11
    CONSTRAINT = 19
    EQUALS = 2

cdef enum:  # Places in sqlite3_api_routines.
    AGGREGATE_CONTEXT = 0
    CREATE_FUNCTION = 45
    CREATE_MODULE = 47
    DECLARE_VTAB = 50
    RESULT_BLOB = 78
    RESULT_INT64 = 83
    RESULT_TEXT = 85
    VALUE_BLOB = 102
    VALUE_BYTES = 103
    VALUE_INT = 106
    VALUE_INT64 = 107
    VALUE_TYPE = 113

cdef enum:
    UTF8 = 1
    IS_INTEGER = 1
    IS_TEXT = 3
    IS_NULL = 5
    MOST_NUMBERS = 7

cdef enum:  # Columns.
    NUMBERS = 5
    TEXT = 5
    BYTES = 6
    DATA = 7
    WIDTH = 8

ctypedef int (*CreateModule)(void *, const char *, void *, void *) noexcept nogil
ctypedef int (*DeclareTable)(void *, const char *) noexcept nogil
ctypedef void (*GiveString)(void *, const void *, int, void *) noexcept nogil
ctypedef void (*GiveNumber)(void *, int64_t) noexcept nogil
ctypedef const void *(*TakeBlob)(void *) noexcept nogil
ctypedef int (*TakeNumber)(void *) noexcept nogil
ctypedef int64_t (*TakeWide)(void *) noexcept nogil
ctypedef void *(*TakeState)(void *, int) noexcept nogil
ctypedef int (*CreateFunction)(void *, const char *, int, int, void *, void *, void *, void *) noexcept nogil
ctypedef int (*AddExtension)(void *) noexcept nogil

cdef struct Module:
    int version
    void *methods[19]

cdef struct Table:
    void *module
    int references
    char *error

cdef struct Constraint:
    int column
    unsigned char operator_
    unsigned char usable
    int offset

cdef struct Usage:
    int argument
    unsigned char omit

cdef struct Plan:
    int count
    Constraint *constraints
    int order_count
    void *order
    Usage *usage

cdef struct Cursor:
    Table *table
    unsigned char *data
    unsigned char *at
    unsigned char *end
    unsigned char *string
    int width, length
    bint has_ended
    int64_t row
    uint64_t numbers[NUMBERS]

cdef struct Buffer:
    char *data
    size_t used, room

cdef struct Packing:
    Buffer numbers  # Row by row: its numbers, and where its text ends.
    Buffer texts
    int64_t size, long
    int width
    bint has_failed

cdef void **api
cdef Module module
cdef char name[64]
cdef char pack_name[72]
cdef int offers = 0
cdef AddExtension add_extension


cdef int connect(void *db, void *aux, int count, void *arguments, Table **table, char **error) noexcept nogil:
    cdef int status = (<DeclareTable>api[<int>DECLARE_VTAB])(
        db, "CREATE TABLE x (n0, n1, n2, n3, n4, text, bytes, data HIDDEN, width HIDDEN)"
    )
    if status != OK:
        return status
    table[0] = <Table *>calloc(1, sizeof(Table))
    return OK if table[0] else NOMEM


cdef int disconnect(Table *table) noexcept nogil:
    free(table)
    return OK


cdef int choose_plan(Table *table, Plan *plan) noexcept nogil:
    """There is one plan, and it needs both arguments."""
    cdef int index, argument, found = 0
    for index in range(plan.count):
        argument = plan.constraints[index].column - DATA + 1
        if argument > 0 and plan.constraints[index].usable and plan.constraints[index].operator_ == EQUALS:
            if not found & argument:
                plan.usage[index] = Usage(argument, 1)
                found |= argument
    return OK if found == 3 else CONSTRAINT


cdef int open_cursor(Table *table, Cursor **cursor) noexcept nogil:
    cursor[0] = <Cursor *>calloc(1, sizeof(Cursor))
    return OK if cursor[0] else NOMEM


cdef int close_cursor(Cursor *cursor) noexcept nogil:
    free(cursor.data)
    free(cursor)
    return OK


cdef inline bint read_number(Cursor *cursor, uint64_t *number) noexcept nogil:
    cdef unsigned char *at = cursor.at
    cdef uint64_t total = 0
    cdef int shift = 0
    while at < cursor.end and shift < 64:
        total |= <uint64_t>(at[0] & 127) << shift
        if at[0] < 128:
            number[0], cursor.at = total, at + 1
            return True
        at += 1
        shift += 7
    return False


cdef int advance(Cursor *cursor) noexcept nogil:
    cdef int column
    cdef uint64_t size
    cursor.has_ended = cursor.at == cursor.end
    if cursor.has_ended:
        return OK
    for column in range(cursor.width):
        if not read_number(cursor, &cursor.numbers[column]):
            return CORRUPT
    if not read_number(cursor, &size) or size > <uint64_t>(cursor.end - cursor.at) + 1:
        return CORRUPT
    cursor.string, cursor.length = cursor.at, <int>size - 1
    if size:
        cursor.at += size - 1
    cursor.row += 1
    return OK


cdef int start(Cursor *cursor, int plan, const char *plan_name, int count, void **arguments) noexcept nogil:
    cdef const void *data = (<TakeBlob>api[<int>VALUE_BLOB])(arguments[0])
    cdef size_t size = (<TakeNumber>api[<int>VALUE_BYTES])(arguments[0])
    cdef void *copy = realloc(cursor.data, size + 1)  # An argument lasts only as long as this call.
    if not copy:
        return NOMEM
    cursor.data = cursor.at = <unsigned char *>copy
    if size:
        if not data:
            return NOMEM
        memcpy(copy, data, size)
    cursor.end, cursor.row = cursor.at + size, 0
    cursor.width = (<TakeNumber>api[<int>VALUE_INT])(arguments[1])
    return advance(cursor) if 0 <= cursor.width <= NUMBERS else CORRUPT


cdef int has_ended(Cursor *cursor) noexcept nogil:
    return cursor.has_ended


cdef int give_column(Cursor *cursor, void *context, int column) noexcept nogil:
    """A column that is given nothing is NULL. The -1 asks SQLite to copy the string."""
    if column < cursor.width:
        (<GiveNumber>api[<int>RESULT_INT64])(context, cursor.numbers[column])
    elif cursor.length >= 0 and (column == TEXT or column == BYTES):
        (<GiveString>api[<int>(RESULT_TEXT if column == TEXT else RESULT_BLOB)])(
            context, cursor.string, cursor.length, <void *><Py_ssize_t>-1
        )
    return OK


cdef int give_rowid(Cursor *cursor, int64_t *row) noexcept nogil:
    row[0] = cursor.row
    return OK


cdef inline char *extend(Buffer *buffer, size_t size) noexcept nogil:
    """Where so many more bytes go, or NULL if there is no memory."""
    cdef void *grown
    if buffer.used + size > buffer.room:
        grown = realloc(buffer.data, (buffer.used + size) * 2 + 4096)
        if not grown:
            return NULL
        buffer.data, buffer.room = <char *>grown, (buffer.used + size) * 2 + 4096
    buffer.used += size
    return buffer.data + buffer.used - size


cdef inline bint pack_text(Packing *pack, void *value) noexcept nogil:
    """A text of over `long` characters is left out. A negative `long` marks copies, where only NULL may be."""
    cdef int kind = (<TakeNumber>api[<int>VALUE_TYPE])(value)
    cdef const char *text = b"\2"
    cdef int64_t index, length = 1, characters = 0, most = pack.long if pack.long > 0 else -pack.long
    cdef char *out
    if kind == IS_TEXT:
        text = <const char *>(<TakeBlob>api[<int>VALUE_BLOB])(value)
        length = (<TakeNumber>api[<int>VALUE_BYTES])(value)
        if length and (not text or text[0] == 2):
            return False
        if most < length <= 4 * most:
            for index in range(length):
                characters += (text[index] & 0xC0) != 0x80
        if characters > most or length > 4 * most:
            if pack.long < 0:
                return False
            text, length = b"\2", 1
    elif kind != IS_NULL or pack.long > 0:
        return False
    out = extend(&pack.texts, length + 1)
    if not out:
        return False
    if length:
        memcpy(out, text, length)
    out[length] = 1
    return True


cdef inline bint pack_row(Packing *pack, int count, void **arguments) noexcept nogil:
    cdef int64_t *row
    cdef int column
    if not pack.size:
        if not 0 < count - 2 <= MOST_NUMBERS:
            return False
        pack.width, pack.long = count - 2, (<TakeNumber>api[<int>VALUE_INT])(arguments[0])
    row = <int64_t *>extend(&pack.numbers, 8 * (pack.width + 1))
    if not row or (pack.long and not pack_text(pack, arguments[1])):
        return False
    for column in range(pack.width):
        if (<TakeNumber>api[<int>VALUE_TYPE])(arguments[column + 2]) != IS_INTEGER:
            return False
        row[column] = (<TakeWide>api[<int>VALUE_INT64])(arguments[column + 2])
        if not 0 <= row[column] < <int64_t>1000000000000000000:
            return False
    row[pack.width] = pack.texts.used
    pack.size += 1
    return True


cdef void pack_step(void *context, int count, void **arguments) noexcept nogil:
    cdef Packing *pack = <Packing *>(<TakeState>api[<int>AGGREGATE_CONTEXT])(context, sizeof(Packing))
    if pack and not pack.has_failed:
        pack.has_failed = not pack_row(pack, count, arguments)


cdef void pack_end(void *context) noexcept nogil:
    """SQLite calls this for an interrupted statement too."""
    cdef Packing *pack = <Packing *>(<TakeState>api[<int>AGGREGATE_CONTEXT])(context, 0)
    if not pack:
        return
    cdef size_t total = pack.numbers.used + 8 + pack.texts.used
    cdef int64_t *rows = <int64_t *>pack.numbers.data
    cdef int64_t *out = NULL if pack.has_failed or total >> 30 else <int64_t *>malloc(total)
    cdef int64_t row, column, at = 0
    if out:
        for column in range(pack.width + 1):
            if column == pack.width:
                out[at] = 0
                at += 1
            for row in range(pack.size):
                out[at + row] = rows[row * (pack.width + 1) + column]
            at += pack.size
        if pack.texts.used:
            memcpy(out + at, pack.texts.data, pack.texts.used)
        (<GiveString>api[<int>RESULT_BLOB])(context, out, <int>total, <void *>free)
    free(pack.numbers.data)
    free(pack.texts.data)


cdef int register(void *db, void **routines) noexcept nogil:
    global api
    if api and api != routines:  # The process has a second copy of SQLite.
        return OK
    api = routines
    (<CreateFunction>api[<int>CREATE_FUNCTION])(
        db, pack_name, -1, UTF8, NULL, NULL, <void *>pack_step, <void *>pack_end
    )
    return (<CreateModule>api[<int>CREATE_MODULE])(db, name, &module, NULL)


cdef int on_open(void *db, char **error, void **routines) noexcept nogil:
    return register(db, routines) if offers > 0 and routines else OK


def offer(int change):
    """Connections get the function only while the changes add up to more than 0, so the user's own are left alone."""
    global offers
    offers += change
    if add_extension and change > 0:
        add_extension(<void *>on_open)  # SQLite ignores a repeat.


def prepare(str function_name, driver):
    """Name the function, and find the SQLite that the file `driver` is linked to, or with None the interpreter.

    After this, the module's own file can also be given to `load_extension`.
    """
    global xmlrel_register, add_extension
    if xmlrel_register:
        return
    cdef bytes path = os.fsencode(driver or "")
    add_extension = <AddExtension>xmlrel_find(<const char *>path if path else NULL, "sqlite3_auto_extension")
    strncpy(name, function_name.encode(), sizeof(name) - 1)
    strncpy(pack_name, (function_name + "_pack").encode(), sizeof(pack_name) - 1)
    module.version = 1
    module.methods[1] = <void *>connect
    module.methods[2] = <void *>choose_plan
    module.methods[3] = <void *>disconnect
    module.methods[5] = <void *>open_cursor
    module.methods[6] = <void *>close_cursor
    module.methods[7] = <void *>start
    module.methods[8] = <void *>advance
    module.methods[9] = <void *>has_ended
    module.methods[10] = <void *>give_column
    module.methods[11] = <void *>give_rowid
    xmlrel_register = register
