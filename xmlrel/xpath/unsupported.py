"""What XPath 2.0 and 3.1 have that is missing here, each with the nearest thing that works."""

_KIND = "write a name, *, @*, text() or node()"
_CAST = "write xs:double(x), xs:integer(x), xs:decimal(x), xs:date(x), xs:dateTime(x) or string(x)"
_NOW = "pass the date as a variable: xs:date($today)"
_ORDER = "results come in document order; sort them with SQL or in Python"
_TEST = "test the text with matches(), or for a number with number(x) = number(x)"

NEAREST = {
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
    "cast": _CAST,
    "castable": _TEST,
    "exponent": "write xs:double('1.5E3')",
    "comment": "leave it out",
    "function": "write the expression where it is used",
    **dict.fromkeys(("element", "attribute", "schema-element", "schema-attribute"), _KIND),
    "document-node": "write /",
}
"""By the word or sign that begins it."""

FUNCTIONS = {
    "codepoints-to-string": "write the characters in a string",
    "string-to-codepoints": "take characters with substring()",
    "compare": "write a lt b, a eq b or a gt b",
    "contains-token": "write tokenize(@class) = 'word'",
    "current-date": _NOW,
    "current-dateTime": _NOW,
    "current-time": _NOW,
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
    "reverse": _ORDER,
    "sort": _ORDER,
    "root": "write ancestor-or-self::node()[last()], or / in a predicate",
    "xs:string": "write string(x)",
    "xs:boolean": "write x = ('true', '1')",
    "xs:float": "write xs:double(x)",
    "xs:int": "write xs:integer(x)",
    "xs:long": "write xs:integer(x)",
    **{
        f"{part}-from-{whole}": f"write number(substring(x, {place}))"
        for part, place in (("year", "1, 4"), ("month", "6, 2"), ("day", "9, 2"), ("hours", "12, 2"))
        for whole in ("date", "dateTime")
    },
}


def later_xpath(what: str, nearest: str) -> str:
    return f"{what} is not XPath 1.0: it belongs to XPath 2.0 or later; {nearest}"


def later_function(name: str) -> str | None:
    nearest = FUNCTIONS.get(name) or (_CAST if name.startswith("xs:") else None)
    if name.startswith(("math:", "map:", "array:")):
        nearest = "take the values out with a table, and go on in SQL or Python"
    return nearest and later_xpath(f"{name}()", nearest)
