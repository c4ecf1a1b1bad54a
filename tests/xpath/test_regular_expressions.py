"""matches(), replace() and tokenize() mean what they mean to SaxonC, and keep what Python's syntax adds."""

import random

import pytest
import saxonche
from support.generators import seeds
from support.oracle import stored

import xmlrel
from xmlrel.xpath.regex import functions

REFUSED = "refused"
LETTERS = "aAbBzéÉ12_-$ \n\r.^]"
ESCAPES = [rf"\{name}" for name in [*"sSdDwWiIcC", "p{Lu}", "P{Lu}", "p{Ll}", "p{L}", "P{L}", "p{P}", "p{Nd}"]]
CHARACTERS = [*"aabAB1_é #", r"\-", r"\n", r"\r", r"\.", r"\$", r"\^", r"\]", r"\[", r"\\"]
MISTAKES = ["(", ")", "[a", "[z-a]", r"[a-\d]", r"[!-\w]", r"\p{Lx}", r"\P{Lx}", r"\p{}", r"\y", r"\9", "a{2,1}", "a**"]


class Patterns:
    """Random patterns, without what Saxon gets wrong: `??`, `a*^`, `(^)?`, and `[a-]` with the flag i."""

    def __init__(self, rng):
        self.rng = rng
        self.opened = 0
        self.closed = []

    @property
    def is_in_group(self):
        return self.opened > len(self.closed)

    def alternatives(self, depth):
        return "|".join(self.branch(depth) for _ in range(self.rng.choice([1, 1, 1, 2])))

    def branch(self, depth):
        start = "^" if not self.is_in_group and self.rng.random() < 0.1 else ""
        return start + "".join(self.piece(depth) for _ in range(self.rng.choice([1, 1, 2, 3])))

    def piece(self, depth):
        rng = self.rng
        kind = rng.random()
        quantifier = rng.choice([*[""] * 9, "?", "*", "+", "+", "{2}", "{1,2}", "{1,}", "+?"])
        if depth and kind < 0.15:
            self.opened += 1
            number = self.opened
            inside = self.alternatives(depth - 1)
            self.closed.append(number)
            return f"({inside}){rng.choice(['', '?'])}"
        if depth and kind < 0.2:
            return f"(?:{self.character()}{self.character()}|{self.character()}){quantifier}"
        if self.closed and kind < 0.35:
            return rf"\{rng.choice(self.closed)}{rng.choice(['', '', '1'])}"
        if not self.is_in_group and kind > 0.9:
            return rng.choice([r"\n^", "$"])
        character = self.character()
        return character if character == " " else character + quantifier

    def character(self):
        rng = self.rng
        return rng.choice(
            [rng.choice(CHARACTERS), rng.choice(CHARACTERS), rng.choice(ESCAPES), self.character_class(), "."]
        )

    def character_class(self):
        rng = self.rng
        members = rng.choices([*CHARACTERS, *ESCAPES, "a-z", "A-B", "0-9", r"\s-_", r"\w-.", "a-b-z", "$", "&&"], k=3)
        listed = "".join(members[: rng.randint(1, 3)]) + rng.choice(["", "", "", "_-"])
        subtracted = "-" + self.character_class() if rng.random() < 0.15 else ""
        return f"[{rng.choice(['', '', '^'])}{listed}{subtracted}]"


@pytest.fixture(scope="module")
def saxon():
    processor = saxonche.PySaxonProcessor(license=False)
    xpath = processor.new_xpath_processor()

    def evaluate(expression, **variables):
        for name, value in variables.items():
            xpath.declare_variable(name)
            xpath.set_parameter(name, processor.make_string_value(value, encoding="utf-8"))
        try:
            return xpath.evaluate_single(expression, encoding="utf-8").get_string_value(encoding="utf-8")
        except saxonche.PySaxonApiError:
            return REFUSED

    return evaluate


CALLS = {
    "string(matches($t, $p, $f))": lambda t, p, r, f: str(bool(functions.compile_pattern(p, f).search(t))).lower(),
    "replace($t, $p, $r, $f)": lambda t, p, r, f: functions.replace(t, p, r, f),
    "string-join(tokenize($t, $p, $f), '/')": lambda t, p, r, f: "/".join(functions.tokenize(t, p, f)),
}


def ours(call, variables):
    try:
        return call(**variables)
    except xmlrel.XPathError:
        return REFUSED


@pytest.mark.parametrize("seed", seeds(10))
def test_random_patterns_flags_and_replacements_agree_with_saxon(seed, saxon):
    rng = random.Random(seed)
    answered = 0
    for _ in range(60):
        pattern = Patterns(rng).alternatives(2) + (rng.choice(MISTAKES) if rng.random() < 0.08 else "")
        flags = "".join(rng.sample("iismx", rng.choice([0, 1, 1, 2]))) + rng.choice([*[""] * 20, "q", "g"])
        parts = [*["<$0>", "$1", "$2", "-"] * 4, "$12", r"\$", r"\\", "$", r"\n"]
        text = "".join(rng.choices(LETTERS, k=rng.randint(0, 12)))
        replacement = "".join(rng.choices(parts, k=2))
        variables = {"t": text, "p": pattern, "r": replacement, "f": flags}
        for expression, call in CALLS.items():
            found = ours(call, variables)
            if found == REFUSED and not text and "tokenize" in expression:
                continue  # Saxon does not look at the pattern when there is nothing to split.
            assert found == saxon(expression, **variables), (expression, variables)
            if found != REFUSED:
                answered += 1
    assert answered > 60


def replaced(text, pattern, flags, engine):
    """The text is read from the store, so that the engine does the work."""
    store = stored("<r/>")
    store.set("/r", text)
    return store.query("replace(/r, $p, '<$0>', $f)", variables={"p": pattern, "f": flags}, engine=engine)


@pytest.mark.parametrize(
    ("text", "pattern", "flags", "wanted"),
    [
        ("AB-12 cd_E", r"[\s-_]", "", "AB<->12< >cd<_>E"),
        ("aA", r"\p{Lu}", "i", "a<A>"),
        ("aAbB", r"[b\p{Lu}]", "i", "a<A><b><B>"),
        ("aAbB", r"[^b\p{Lu}]", "i", "<a>AbB"),
        ("b", r"(a)?b\1", "", "<b>"),
        ("aa0", r"(a)\10", "", "<aa0>"),
        ("abcdefghijj", r"(a)(b)(c)(d)(e)(f)(g)(h)(i)(j)\10", "", "<abcdefghijj>"),
        ("a\nb\n", r"\n^", "m", "a<\n>b\n"),
        ("a b", r"a\ sb", "x", "<a b>"),
        ("a b", "a [ ] b", "x", "<a b>"),
        ("aA", r"\p{ Lu }", "x", "a<A>"),
        ("a", "^?a$*", "", "<a>"),
        ("bAiD", "[a-z-[aeiou]]", "i", "<b>Ai<D>"),
        ("1 x:y-2", r"\i\c*", "", "1 <x:y-2>"),
        ("A. ab", "a.", "qix", "<$0> ab"),
    ],
)
def test_patterns_have_the_meaning_that_xpath_gives_them(text, pattern, flags, wanted, engine, saxon):
    assert replaced(text, pattern, flags, engine) == wanted
    assert saxon("replace($t, $p, '<$0>', $f)", t=text, p=pattern, f=flags) == wanted


@pytest.mark.parametrize(
    ("text", "pattern", "flags", "wanted"),
    [
        ("oak oaks", r"\boak\b", "", "<oak> oaks"),
        ("ab ac", "a(?=c)", "", "ab <a>c"),
        ("aab", r"(.).(?<=\1)", "", "<aa>b"),
        ("aA\nb", "(?is)a.b", "", "a<A\nb>"),
        ("aa", "(?P<x>a)(?P=x)", "", "<aa>"),
        ("a/é", r"\/\u00e9", "", "a</é>"),
        ("ABC", r"[\x41-\x42]\102", "", "<AB>C"),
        ("[a]", r"\[[^]]*]", "", "<[a]>"),
        ("{a}", "{a}", "", "<{a}>"),
        ("+,-", "[+--]", "", "<+><,><->"),
        ("a b", r"a\ b", "x", "<a b>"),
        ("a b", r"a\ (b)", "x", "<a b>"),
    ],
)
def test_what_only_python_allows_keeps_its_meaning(text, pattern, flags, wanted, engine):
    assert replaced(text, pattern, flags, engine) == wanted


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        (r"\p{IsGreek}", "Unicode blocks"),
        (r"\P{Lx}", "not a Unicode category"),
        (r"[ -\w]", "a range cannot end with"),
        ("[a-z-[b]c]", "must end its class"),
        ("[a", "lacks its ]"),
    ],
)
def test_a_bad_pattern_is_refused_with_its_cause(pattern, cause, engine):
    with pytest.raises(xmlrel.XPathError, match=cause):
        replaced("a", pattern, "", engine)
