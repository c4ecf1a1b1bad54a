"""The entity names of HTML and of ISO 8879, which documents often use without the DTD that declares them.

HTML took over most of the ISO sets. Only the rest is listed here: three Greek sets, and some names that were retired.
The characters are those of the W3C's "XML Entity Definitions for Characters", wherever that has the name.
"""

import functools
import unicodedata
from typing import NamedTuple

_GREEK_LETTERS = {
    "a": "α", "b": "β", "g": "γ", "d": "δ", "e": "ε", "z": "ζ", "ee": "η", "th": "θ", "i": "ι", "k": "κ", "l": "λ",
    "m": "μ", "n": "ν", "x": "ξ", "o": "ο", "p": "π", "r": "ρ", "s": "σ", "t": "τ", "u": "υ", "ph": "φ", "kh": "χ",
    "ps": "ψ", "oh": "ω", "sf": "ς",
}  # fmt: skip
_GREEK_ACCENTS = {"": "", "ac": "\u0301", "di": "\u0308", "dia": "\u0308\u0301"}
_RETIRED = {
    "ang90": "∟", "cupre": "≼", "darr2": "⇊", "dlarr": "↙", "drarr": "↘", "epsis": "ϵ", "gsdot": "⋗", "jnodot": "ȷ",
    "larr2": "⇇", "ldot": "⋖", "lpargt": "⦠", "lrarr2": "⇆", "lrhar2": "⇋", "phis": "ϕ", "plank": "ℏ", "rarr2": "⇉",
    "rlarr2": "⇄", "rlhar2": "⇌", "samalg": "∐", "sbsol": "﹨", "thetas": "θ", "uarr2": "⇈", "vprime": "′",
}  # fmt: skip
_GREEK_SYMBOLS = (
    "alpha", "beta", "chi", "delta", "Delta", "epsi", "epsis", "epsiv", "eta", "gamma", "Gamma", "gammad", "Gammad",
    "iota", "kappa", "kappav", "lambda", "Lambda", "mu", "nu", "omega", "Omega", "phi", "Phi", "phis", "phiv", "pi",
    "Pi", "piv", "psi", "Psi", "rho", "rhov", "sigma", "Sigma", "sigmav", "tau", "theta", "Theta", "thetas", "thetav",
    "upsi", "xi", "Xi", "zeta",
)  # fmt: skip
_BOLD_GREEK_CODES = (*range(0x1D6A8, 0x1D6E2), 0x1D7CA, 0x1D7CB)


class StandardEntity(NamedTuple):
    """What a name stands for, and the standard that says so: "HTML" or "ISO 8879"."""

    text: str
    standard: str


def standard_entity(name: str) -> StandardEntity | None:
    """Look up an entity's name, which is given without `&` and `;`."""
    from html.entities import html5

    if text := html5.get(name + ";"):
        return StandardEntity(text, "HTML")
    if text := _iso_entities().get(name):
        return StandardEntity(text, "ISO 8879")
    return None


@functools.cache
def _iso_entities() -> dict[str, str]:
    return _greek_letters() | _bold_greek_symbols() | _RETIRED


def _greek_letters() -> dict[str, str]:
    """Return the sets isogrk1 and isogrk2. A name is a letter, an accent and `gr`, as in `agr` and `OHacgr`."""
    capitals = {name.upper(): letter.upper() for name, letter in _GREEK_LETTERS.items() if name != "sf"}
    entities = {}
    for letter_name, letter in (_GREEK_LETTERS | capitals).items():
        for accent_name, accent in _GREEK_ACCENTS.items():
            composed = unicodedata.normalize("NFC", letter + accent)
            if len(composed) == 1:  # The sets have just the accented letters that Unicode has.
                entities[f"{letter_name}{accent_name}gr"] = composed
    return entities


def _bold_greek_symbols() -> dict[str, str]:
    """Return the set isogrk4, in which `b.alpha` is the bold form of `alpha`."""
    from html.entities import html5

    bold_forms = {}
    for bold in map(chr, _BOLD_GREEK_CODES):
        plain_code = unicodedata.decomposition(bold).removeprefix("<font> ")
        bold_forms[chr(int(plain_code, 16))] = bold
    entities = {f"b.{name}": bold_forms[_RETIRED.get(name) or html5[name + ";"]] for name in _GREEK_SYMBOLS}
    entities["b.Upsi"] = "\N{MATHEMATICAL BOLD CAPITAL UPSILON}"  # `Upsi` has a hook, and no bold form.
    return entities
