"""Files whose encoding is not quite the one that they declare."""

import pytest
from support.oracle import stored, texts


@pytest.mark.parametrize(
    ("label", "real", "text"),
    [
        ("gb2312", "gbk", "朱镕基"),
        ("gb2312", "gb18030", "中😀镕"),
        ("GBK", "gb18030", "中😀"),
        ("Shift_JIS", "cp932", "①髙橋"),
        ("euc-kr", "cp949", "똠방각하"),
        ("ks_c_5601-1987", "cp949", "똠"),
        ("big5", "cp950", "碁€"),
        ("euc-jp", "euc_jis_2004", "①あ"),
        ("iso-2022-jp", "iso2022_jp_ext", "ｱあ"),
        ("us-ascii", "utf-8", "é“中"),
        ("us-ascii", "cp1252", "é“ ”"),
    ],
)
def test_a_label_may_stand_for_its_superset(label, real, text):
    text *= 6000  # Some characters straddle reads.
    xml = f'<?xml version="1.0" encoding="{label}"?><a>{text}</a>'.encode(real)
    assert texts(stored(xml), "/a") == [text]


@pytest.mark.parametrize(
    ("label", "data", "text", "advice"),
    [
        ("shift_jis", b"\x81\x60\x87\x40", "\u301c①", None),
        ("gb2312", b"\xa1\xa4\x80", "\u30fb€", None),
        ("latin1", b"\x93\xe9", "\x93é", "`encoding='cp1252'`"),
        ("tis-620", b"\xa1\xa0\x85", "ก\xa0\x85", "`encoding='cp874'`"),
    ],
)
def test_bytes_that_the_label_defines_keep_their_meaning(store, label, data, text, advice):
    report = store.load(b'<?xml version="1.0" encoding="%s"?><a>%s</a>' % (label.encode(), data))
    assert texts(store, "/a") == [text]
    assert [advice in note for note in report.notes] == ([True] if advice else [])
