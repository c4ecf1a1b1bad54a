"""The names of ISO 8879 that HTML lacks, under `repair`."""

import unicodedata

import pytest
from support.oracle import texts

import xmlrel

SETS = {
    "isogrk1 small": (
        "agr bgr ggr dgr egr zgr eegr thgr igr kgr lgr mgr ngr xgr ogr pgr rgr sfgr sgr tgr ugr phgr khgr psgr ohgr",
        "αβγδεζηθικλμνξοπρςστυφχψω",
    ),
    "isogrk1 capital": (
        "Agr Bgr Ggr Dgr Egr Zgr EEgr THgr Igr Kgr Lgr Mgr Ngr Xgr Ogr Pgr Rgr Sgr Tgr Ugr PHgr KHgr PSgr OHgr",
        "ΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ",
    ),
    "isogrk2": ("aacgr eeacgr idigr idiagr udiagr ohacgr Aacgr EEacgr Udigr OHacgr", "άήϊΐΰώΆΉΫΏ"),
    "isogrk3": ("alpha thetas phis epsis", "αθϕϵ"),
    "isogrk4": (
        "b.alpha b.Omega b.epsi b.epsiv b.thetas b.thetav b.sigmav b.Upsi b.gammad",
        "\U0001d6c2\U0001d6c0\U0001d6c6\U0001d6dc\U0001d6c9\U0001d6dd\U0001d6d3\U0001d6bc\U0001d7cb",
    ),
    "isoams": ("darr2 lrarr2 rlhar2 drarr cupre gsdot ldot samalg vprime", "⇊⇆⇌↘≼⋗⋖∐′"),
    "the others": ("ang90 Ccaron zhcy DJcy frac18 boxh hybull breve", "∟ČжЂ⅛─⁃˘"),
}


@pytest.mark.parametrize(("names", "characters"), SETS.values(), ids=SETS)
def test_iso_names_are_repaired_in_text_and_attributes(store, names, characters):
    references = "".join(f"&{name};" for name in names.split())
    store.load(f'<a k="{references}">{references}</a>'.encode(), repair=True)
    assert texts(store, "/a | //@k") == [unicodedata.normalize("NFC", characters)] * 2


def test_iso_names_are_counted_apart_and_yield_to_the_dtd(store):
    xml = b'<!DOCTYPE a SYSTEM "absent.dtd" [<!ENTITY bgr "mine">]><a>&agr;&bgr;&eacute;<![CDATA[&agr;]]></a>'
    assert store.load(xml, repair=True).repairs == {"ISO 8879 entity reference": 1, "HTML entity reference": 1}
    assert texts(store, "/a") == ["αmineé&agr;"]


@pytest.mark.parametrize("name", ["agr", "b.alpha"])
def test_the_error_for_an_iso_name_offers_repair(store, name):
    with pytest.raises(xmlrel.LoadError, match="`repair=True` reads it as ISO 8879's"):
        store.load(f"<a>&{name};</a>".encode())


@pytest.mark.parametrize("name", ["bacgr", "SFgr", "Eegr", "Idiagr", "b.omicron", "b.amp"])
def test_a_name_that_only_looks_like_iso_is_refused(store, name):
    with pytest.raises(xmlrel.LoadError, match=f"&{name}; is not defined; give its DTD"):
        store.load(f"<a>&{name};</a>".encode(), repair=True)
