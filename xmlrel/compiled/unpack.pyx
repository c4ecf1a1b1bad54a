# cython: auto_pickle=False
"""An SQLite extension with one table-valued function, which reads the rows that `walk.pyx` packs.

`NAME(data, width)` has the columns n0 to n4, of which `width` are filled, and a string as both `text` and `bytes`.
So rows go into a table by INSERT ... SELECT, and never become Python objects. The layout is in `shredding/packed.py`.

The declarations are those of SQLite's interface for extensions (sqlite.org/vtab.html, sqlite.org/loadext.html),
which only ever grows at its end. They are made here so that building needs no header of SQLite's.
"""

import os

from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport calloc, free, realloc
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
    CREATE_MODULE = 47
    DECLARE_VTAB = 50
    RESULT_BLOB = 78
    RESULT_INT64 = 83
    RESULT_TEXT = 85
    VALUE_BLOB = 102
    VALUE_BYTES = 103
    VALUE_INT = 106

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

cdef void **api
cdef Module module
cdef char name[64]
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


cdef int register(void *db, void **routines) noexcept nogil:
    global api
    if api and api != routines:  # The process has a second copy of SQLite.
        return OK
    api = routines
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
