# cython: language_level=3, boundscheck=False, wraparound=False
"""The compiled form of `xpath.strings.collapse_spaces`."""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport uint8_t, uint16_t, uint32_t

cdef extern from "Python.h":
    int PyUnicode_KIND(object text)
    void *PyUnicode_DATA(object text)
    object PyUnicode_FromKindAndData(int kind, const void *data, Py_ssize_t length)

ctypedef fused character:
    uint8_t
    uint16_t
    uint32_t


cdef Py_ssize_t collapse(character *text, Py_ssize_t length, character *result) noexcept:
    """Return how many characters were written. Words are short, so the loop does not branch on where they end."""
    cdef Py_ssize_t index, written = 0
    cdef int is_space, was_space = 1
    cdef character each
    for index in range(length):
        each = text[index]
        is_space = (each == 32) | (each == 10) | (each == 9) | (each == 13)
        result[written] = each ^ ((each ^ 32) & <character> -is_space)
        written += 1 - (is_space & was_space)
        was_space = is_space
    return written - (was_space & (written > 0))


def collapse_spaces(text):
    if not isinstance(text, str):
        raise TypeError(f"expected a string, not {type(text).__name__}")
    cdef Py_ssize_t length = len(<str> text)
    cdef int kind = PyUnicode_KIND(text)
    cdef void *data = PyUnicode_DATA(text)
    cdef void *result = PyMem_Malloc((length + 1) * kind)
    if result == NULL:
        raise MemoryError
    try:
        if kind == 1:
            length = collapse(<uint8_t *> data, length, <uint8_t *> result)
        elif kind == 2:
            length = collapse(<uint16_t *> data, length, <uint16_t *> result)
        else:
            length = collapse(<uint32_t *> data, length, <uint32_t *> result)
        return PyUnicode_FromKindAndData(kind, result, length)
    finally:
        PyMem_Free(result)
