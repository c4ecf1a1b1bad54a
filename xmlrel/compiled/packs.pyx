# cython: language_level=3, boundscheck=False, wraparound=False
"""Parse the columns that group_concat() returns into the arrays of a `Pack` of `storage/reads/packed_rows.py`.

An array is a bytes object that holds 64-bit integers.
"""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport int64_t
from libc.string cimport memchr

cdef enum:
    MAX_DIGITS = 18  # More could overflow.
    END_OF_TEXT = 1  # The character that ends each text. XML does not allow it.


def numbers(bytes packed not None, Py_ssize_t count, bint rising=False):
    """Return the array of exactly `count` whole numbers with commas between, or None if there is anything else.

    No number may be negative. With `rising`, each must be greater than the one before.
    """
    cdef bytes result = PyBytes_FromStringAndSize(NULL, count * sizeof(int64_t))
    cdef int64_t *out = <int64_t *>PyBytes_AS_STRING(result)
    cdef const char *position = packed  # Bytes end in a NUL, which stops the digits.
    cdef const char *end = position + len(packed)
    cdef const char *first_digit
    cdef int64_t number
    cdef Py_ssize_t index
    for index in range(count):
        if index > 0:
            if position[0] != c',':
                return None
            position += 1
        first_digit = position
        number = 0
        while c'0' <= position[0] <= c'9' and position - first_digit < MAX_DIGITS:
            number = number * 10 + (position[0] - c'0')
            position += 1
        if position == first_digit:
            return None
        if rising and index > 0 and number <= out[index - 1]:
            return None
        out[index] = number
    return result if position == end else None


def rises(bytes array not None):
    """Whether each number of an array is greater than the one before."""
    cdef const int64_t *items = <const int64_t *>PyBytes_AS_STRING(array)
    cdef Py_ssize_t count = len(array) // sizeof(int64_t)
    cdef Py_ssize_t index
    for index in range(1, count):
        if items[index] <= items[index - 1]:
            return False
    return True


def starts(bytes packed not None, Py_ssize_t count):
    """Return the array of where each of `count` texts begins, and then of where the last one ends.

    Return None unless there are exactly that many, each of which ends in U+0001.
    """
    cdef bytes result = PyBytes_FromStringAndSize(NULL, (count + 1) * sizeof(int64_t))
    cdef int64_t *out = <int64_t *>PyBytes_AS_STRING(result)
    cdef const char *texts = packed
    cdef Py_ssize_t size = len(packed)
    cdef const char *terminator
    cdef Py_ssize_t index
    out[0] = 0
    for index in range(count):
        terminator = <const char *>memchr(texts + out[index], END_OF_TEXT, size - out[index])
        if terminator == NULL:
            return None
        out[index + 1] = terminator + 1 - texts
    return result if out[count] == size else None
