# cython: language_level=3, boundscheck=False, wraparound=False
"""Take apart what group_concat() put together. Each result is an array of 64-bit integers, held in bytes."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport int64_t
from libc.string cimport memchr


def numbers(bytes packed not None, Py_ssize_t count, bint rising=False):
    """Read exactly `count` whole numbers with commas between. None if there is anything else, or one is negative."""
    cdef bytes result = PyBytes_FromStringAndSize(NULL, count * 8)
    cdef int64_t* out = <int64_t*> PyBytes_AS_STRING(result)
    cdef const char* at = packed  # Bytes end in a NUL, which stops the digits.
    cdef const char* end = at + len(packed)
    cdef const char* start
    cdef int64_t number
    cdef Py_ssize_t index
    for index in range(count):
        if index:
            if at[0] != c',':
                return None
            at += 1
        start, number = at, 0
        while c'0' <= at[0] <= c'9' and at - start < 18:
            number = number * 10 + (at[0] - c'0')
            at += 1
        if at == start or (rising and index and number <= out[index - 1]):
            return None
        out[index] = number
    return result if at == end else None


def rises(bytes array not None):
    cdef const int64_t* each = <const int64_t*> PyBytes_AS_STRING(array)
    cdef Py_ssize_t index
    for index in range(1, len(array) // 8):
        if each[index] <= each[index - 1]:
            return False
    return True


def starts(bytes packed not None, Py_ssize_t count):
    """Where each of `count` texts begins, and where another would. Each must end in U+0001; if not, None."""
    cdef bytes result = PyBytes_FromStringAndSize(NULL, count * 8 + 8)
    cdef int64_t* out = <int64_t*> PyBytes_AS_STRING(result)
    cdef const char* text = packed
    cdef const char* found
    cdef Py_ssize_t index, size = len(packed)
    out[0] = 0
    for index in range(count):
        found = <const char*> memchr(text + out[index], 1, size - out[index])
        if found == NULL:
            return None
        out[index + 1] = found + 1 - text
    return result if out[count] == size else None
