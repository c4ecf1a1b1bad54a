"""Error messages for the parts of XPath 2.0 and 3.1 that xmlrel lacks, each with an alternative that works."""

_USE_A_NODE_TEST = "write a name, *, @*, text() or node()"
_USE_A_CAST = "write xs:double(x), xs:integer(x), xs:decimal(x), xs:date(x), xs:dateTime(x) or string(x)"
_PASS_THE_DATE = "pass the date as a variable: xs:date($today)"
_SORT_ELSEWHERE = "results come in document order; sort them with SQL or in Python"

_SYNTAX_ALTERNATIVES = {
    "for": "make the expression the last step, as in //a/concat(@x, @y), or a column of a table",
    "let": "repeat the expression, or give the value as a variable with `variables=`",
    "some": "write a predicate: exists(a[condition])",
    "every": "write a predicate: not(a[not(condition)])",
    "return": "make the expression the last step, as in //a/concat(@x, @y)",
    "satisfies": "write a predicate: exists(a[condition])",
    "||": "write concat(a, b)",
    "!": "write a step: a/name()",
    "=>": "write f(x) for x => f()",
    ":=": "repeat the expression, or give the value as a variable with `variables=`",
    "<<": "write exists(a/following::node() intersect b)",
    ">>": "write exists(a/preceding::node() intersect b)",
    **dict.fromkeys("?{}", "there are no maps or arrays; write a sequence, such as ('a', 'b'), or a table"),
    "is": "write generate-id(a) = generate-id(b)",
    "to": "write [position() >= 2 and position() <= 5], or list the values: (2, 3, 4)",
    "idiv": "write xs:integer(a div b)",
    "union": "write a | b",
    "instance": "test a node with self::name or self::text()",
    "treat": "leave it out",
    "cast": _USE_A_CAST,
    "castable": "test the text with matches(), or for a number with number(x) = number(x)",
    "exponent": "write xs:double('1.5E3')",
    "comment": "leave it out",
    "function": "write the expression where it is used",
    **dict.fromkeys(("element", "attribute", "schema-element", "schema-attribute"), _USE_A_NODE_TEST),
    "document-node": "write /",
}
"""What to write instead of each unsupported construct, by the keyword or symbol that begins it, or else by its name."""

_FUNCTION_ALTERNATIVES = {
    "codepoints-to-string": "write the characters in a string",
    "string-to-codepoints": "take characters with substring()",
    "compare": "write a lt b, a eq b or a gt b",
    "contains-token": "write tokenize(@class) = 'word'",
    "current-date": _PASS_THE_DATE,
    "current-dateTime": _PASS_THE_DATE,
    "current-time": _PASS_THE_DATE,
    "data": "write string(.) as the last step, or leave it out",
    "deep-equal": "write serialize(a) = serialize(b)",
    "doc-available": "write exists(collection('name'))",
    "document": "write doc('name')",
    "document-uri": "write base-uri()",
    "exactly-one": "write (x)[1]",
    "zero-or-one": "write (x)[1]",
    "format-number": "write round(x, 2)",
    "round-half-to-even": "write round(x, 2), which rounds halves up",
    "format-date": "rearrange the text with replace()",
    "format-dateTime": "rearrange the text with replace()",
    "has-children": "write exists(node())",
    "head": "write (x)[1]",
    "tail": "write (x)[position() > 1]",
    "subsequence": "write (x)[position() >= 2 and position() <= 5]",
    "remove": "write (x)[position() != 2]",
    "index-of": "write count(preceding-sibling::*) + 1 for the place of a node, or x = 'value' to test for one",
    "node-name": "write name()",
    "normalize-unicode": "map the characters with translate()",
    "analyze-string": "write replace() or tokenize()",
    "reverse": _SORT_ELSEWHERE,
    "sort": _SORT_ELSEWHERE,
    "root": "write ancestor-or-self::node()[last()], or / in a predicate",
    "xs:string": "write string(x)",
    "xs:boolean": "write x = ('true', '1')",
    "xs:float": "write xs:double(x)",
    "xs:int": "write xs:integer(x)",
    "xs:long": "write xs:integer(x)",
    **dict.fromkeys(("year-from-date", "year-from-dateTime"), "write number(substring(x, 1, 4))"),
    **dict.fromkeys(("month-from-date", "month-from-dateTime"), "write number(substring(x, 6, 2))"),
    **dict.fromkeys(("day-from-date", "day-from-dateTime"), "write number(substring(x, 9, 2))"),
    **dict.fromkeys(("hours-from-date", "hours-from-dateTime"), "write number(substring(x, 12, 2))"),
}


def unsupported_message(description: str, alternative: str) -> str:
    """Return the error message that says a construct is from a later XPath, and what to do instead."""
    return f"{description} is not XPath 1.0: it belongs to XPath 2.0 or later; {alternative}"


def unsupported_syntax(keyword: str, description: str | None = None) -> str:
    """Return the error message for a construct of a later XPath. By default it is described by its quoted keyword."""
    return unsupported_message(description or repr(keyword), _SYNTAX_ALTERNATIVES[keyword])


def unsupported_function(name: str) -> str | None:
    """Return the error message for a function of a later XPath, or None if the name is not known to be one."""
    if name in _FUNCTION_ALTERNATIVES:
        alternative = _FUNCTION_ALTERNATIVES[name]
    elif name.startswith("xs:"):
        alternative = _USE_A_CAST
    elif name.startswith(("math:", "map:", "array:")):
        alternative = "take the values out with a table, and go on in SQL or Python"
    else:
        return None
    return unsupported_message(f"{name}()", alternative)
