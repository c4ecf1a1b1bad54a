"""Open compressed files and archives, however they are nested, and find the XML files in them.

The input is an `Input`, and `unpack.Unpacker` yields a `Source` for each XML file. Memory does not grow with a member.
Every stream and member is loaded, counted or reported, so damage never loses one in silence.
"""
