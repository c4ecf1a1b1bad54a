# cython: language_level=3, boundscheck=False, wraparound=False
"""The compiled form of `xpath.strings.collapse_spaces`, which is the loop of normalize-space()."""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport uint8_t, uint16_t, uint32_t

cdef extern from "Python.h":
    int PyUnicode_KIND(object text)
    void *PyUnicode_DATA(object text)
    object PyUnicode_FromKindAndData(int kind, const void *data, Py_ssize_t length)

ctypedef fused Character:  # CPython stores a string with one, two or four bytes to a character.
    uint8_t
    uint16_t
    uint32_t


cdef Py_ssize_t collapse(Character *text, Py_ssize_t length, Character *result) noexcept:
    """Write the collapsed text into `result`, and return its length.

    Words are short, so a branch on where they end would often be mispredicted. The loop has arithmetic instead.
    """
    cdef Py_ssize_t written = 0
    cdef int is_space
    cdef int was_space = 1  # So that leading whitespace is dropped.
    cdef Character character, mask
    cdef Py_ssize_t index
    for index in range(length):
        character = text[index]
        is_space = (character == c' ') | (character == c'\n') | (character == c'\t') | (character == c'\r')
        mask = <Character>-is_space  # All ones for whitespace, and otherwise zero.
        result[written] = character ^ ((character ^ c' ') & mask)  # A space for whitespace, and otherwise itself.
        written += 1 - (is_space & was_space)  # What follows overwrites any but the first of a run of spaces.
        was_space = is_space
    if was_space and written > 0:
        written -= 1
    return written


def collapse_spaces(text):
    """Return a string without whitespace at its ends, and with one space for each other run of whitespace."""
    if not isinstance(text, str):
        raise TypeError(f"expected a string, not {type(text).__name__}")
    cdef Py_ssize_t length = len(<str>text)
    cdef int character_bytes = PyUnicode_KIND(text)
    cdef void *data = PyUnicode_DATA(text)
    cdef void *result = PyMem_Malloc((length + 1) * character_bytes)
    if result == NULL:
        raise MemoryError
    try:
        if character_bytes == 1:
            length = collapse(<uint8_t *>data, length, <uint8_t *>result)
        elif character_bytes == 2:
            length = collapse(<uint16_t *>data, length, <uint16_t *>result)
        else:
            length = collapse(<uint32_t *>data, length, <uint32_t *>result)
        return PyUnicode_FromKindAndData(character_bytes, result, length)
    finally:
        PyMem_Free(result)
