"""The names of XInclude's elements, as lxml writes them. The namespace of 2003 is a draft's, and is accepted too."""

INCLUDE_TAG = "{http://www.w3.org/2001/XInclude}include"
INCLUDE_TAGS = (INCLUDE_TAG, "{http://www.w3.org/2003/XInclude}include")
FALLBACK_TAGS = ("{http://www.w3.org/2001/XInclude}fallback", "{http://www.w3.org/2003/XInclude}fallback")
