"""The XPaths of `Node.trail` and of `Outline.xpaths` find their own nodes and no others."""

NAMESPACED = b"""<?p?><r xmlns:p="u" xmlns:q="u"><a>1</a>x<a xmlns="it's">2</a><p:a p:k="1" k="2">3</p:a>y<q:a>4</q:a>
<p:a xmlns:p="v">5</p:a><a>6<!--c--><!--d--><?p?></a><b/><p:b/></r>"""


def test_each_trail_finds_its_own_node(store):
    store.load(NAMESPACED, name="n")
    for node in store.query("//node() | //@* | /r/namespace::*"):
        assert [list(store.query(xpath)) for _, xpath in node.trail()] == [
            [each] for each in node.query("ancestor-or-self::node()[..]")
        ]


def test_each_exact_path_finds_its_own_nodes(store):
    store.load(NAMESPACED, name="n")
    paths = store.paths(samples=False)
    assert [store.query(xpath).count() for xpath in paths.xpaths] == [each.count for each in paths]
    assert paths.xpaths[-2:] == ["/r/b", "/r/p:b"]
    assert [each.samples for each in store.paths(only="/r/a")] == [["1", "6"], ["2"]]
