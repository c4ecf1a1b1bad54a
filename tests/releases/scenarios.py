"""The commands that each release and the checkout are given.

A scenario runs in a folder of its own, which has the input files and perhaps a store. Each line is the arguments of
one command, and may end with `< FILE`. `!copy FROM TO` and `!delete FILE` change the folder between commands.
"""

from dataclasses import dataclass

FIRST, SECOND = "c84ada3", "d91c2c4"

STORES = {
    "small": ["load library.xml sellers.xml orders.xml places.xml feed.xml"],
    "indexed": ["load library.xml sellers.xml feed.xml", "index db"],
    "split": ["load library.xml --split book --split-size 1", "table db //book id=@id --into ids"],
    "shards": ["load library.xml sellers.xml orders.xml --db db --shards 2"],
    "large": ["load shop.xml"],
}
"""The commands that make each store that a scenario can begin with."""


@dataclass(frozen=True)
class Scenario:
    since: str
    """The first release that has all of its commands and flags."""
    store: str | None
    script: str
    on_released_store: bool = False
    """Whether the checkout also runs it on the store that each release wrote."""
    only_reads: bool = False

    @property
    def lines(self):
        return [line.strip() for line in self.script.strip().splitlines()]


SCENARIOS = {}

SCENARIOS["query_formats"] = Scenario(
    FIRST,
    "small",
    """
    query db //book
    query db //entry --pretty --limit 2
    query db /orders --pretty
    query db / --doc feed.xml
    query db "//title | //@id | //comment() | //processing-instruction()" --format text
    query db "//entry | //entry/@* | //title/text()" --format json
    query db "//book/title | //comment()" --format jsonl
    query db //author --count
    query db //author --format text --null
    query db //author -0 --limit 1
    query db "count(//book)" --format json
    query db //absent --exit-status
    query db "1 = 2" -e
    query db "//book[@id = $id]/title" --var id=b3
    query db "//f:title" --ns f=urn:feed --strict-ns
    query db //entry --strict-ns --count
    query db "/*/*[1]" --doc sellers.xml --doc library.xml
    """,
    on_released_store=True,
    only_reads=True,
)

XPATHS = [
    "//book[year < 1980][author]/title | //book[last()]/preceding-sibling::*[2]/@id",
    "//place/ancestor-or-self::*/@id | //qty/following::city | //seller//seller/../name",
    "//book[@publisher = //publisher[name = 'Ace Books']/@id][not(note)]/title",
    "id('b c')/title | //*[lang('ja')]/@key | //entry[1]/namespace::m",
    "concat(sum(//qty) div 3, round(-2.5), 1 div 0, number('x'), substring('12345', 1.5, 2.6), name(//m:on))",
    "concat(translate(normalize-space(//note), 'aeS', 'AE'), string-length(//entry[3]), upper-case(//author))",
    "//author[matches(., '^[KN]') or ends-with(., 'son')]",
    "//seller[name = 'dell']~>item/@id",
]
SCENARIOS["query_engines"] = Scenario(
    FIRST,
    "small",
    "\n".join(f'query db "{xpath}" --engine {engine}' for xpath in XPATHS for engine in ("auto", "stream"))
    + '\nquery db "//book[year > 1950]/author" --engine sql',
    only_reads=True,
)

SCENARIOS["looking"] = Scenario(
    FIRST,
    "small",
    """
    docs db
    docs db --format csv
    docs db --format json
    paths db
    paths db --format tree --depth 3
    paths db "ti*" --format json
    paths db --name "@id" --format jsonl
    export db feed.xml
    export db library.xml
    check db
    match db "//seller[name]~>item/@id"
    match db "//f:entry[@key = $key]/f:sum" --var key=a --ns f=urn:feed --strict-ns --raw-cells --format tsv
    match db "//book[year]/author" --format jsonl --engine stream --doc library.xml
    sql db "SELECT * FROM elements ORDER BY id"
    sql db "SELECT * FROM attributes ORDER BY id" --format jsonl
    sql db "SELECT xp_upper_case(value) AS v FROM elements WHERE xp_matches(value, '^[K=]')" --format table --raw-cells
    """,
    on_released_store=True,
    only_reads=True,
)

SCENARIOS["studying"] = Scenario(
    FIRST,
    "small",
    """
    explain db "//book[title][@shelf = '007']/author"
    explain db "//book[year < $y]" --var y=1980 --analyze --engine stream --doc library.xml
    explain db //f:entry/f:title --sql --ns f=urn:feed --strict-ns
    rewrite "/site/people/person[name]/profile/age" --dtd auction.dtd
    rewrite "/site/regions/asia/item~>seller" --dtd auction.dtd --root site
    rewrite "/library/book[title]/year" --db db --doc library.xml --engine auto
    rewrite "/f:feed/f:entry[f:title][@key = $k]" --db db --ns f=urn:feed --strict-ns --var k=a
    """,
    only_reads=True,
)

SCENARIOS["tables"] = Scenario(
    FIRST,
    "small",
    """
    table db //book
    table db //order --format json
    table db //entry --format tsv
    table db //entry sum=sum --raw-cells
    table db //book id=@id "by[]=author" "year=number(year)" "old=year < 1980" --format jsonl
    table db //book by=author --format table --engine stream
    table db "//f:entry[@key != $k]" t=f:title --ns f=urn:feed --strict-ns --var k=a --doc feed.xml
    table db //book id=@id "by[]=author" "year=number(year)" --into books
    table db //book id=@id --into books
    sql db "SELECT *, typeof(year) FROM books"
    table db //publisher --into books --replace
    """,
)

SCENARIOS["editing"] = Scenario(
    FIRST,
    "small",
    """
    insert db //book "<new>x</new>tail"
    insert db "//book[@id = $id]" "<!--c-->" --position first --var id=b1 --engine stream
    insert db //f:title "<m:n/>" --position before --ns f=urn:feed --strict-ns --doc feed.xml
    insert db //publisher - --position after < part.xml
    insert db //book "<x/>" --dry-run
    replace db //year "<when>then</when>" --dry-run
    replace db "//f:entry[@key = $k]" "<z k='1'/>" --var k=b --ns f=urn:feed --strict-ns --doc feed.xml --engine sql
    set db //note "a < b"
    set db //book 1 --attribute seen --dry-run
    set db "//f:entry[@key = $k]" 9 --attribute m:rank --var k=c --ns f=urn:feed --strict-ns --doc feed.xml --engine sql
    delete db //book --dry-run
    delete db "//f:sum | //@shelf[. = $s] | //author[2]" --var s=007 --ns f=urn:feed --strict-ns --engine stream
    delete db //line --doc orders.xml
    remove db places.xml
    load data/a.xml
    query db /
    check db
    """,
    on_released_store=True,
)

SCENARIOS["loading"] = Scenario(
    FIRST,
    None,
    """
    load data
    load data
    load data --replace --include "*.svg"
    load r.xml.gz r.xml.bz2 r.xml.xz set.zip set.tar.gz wide.xml
    load - --name piped < part.xml
    load latin.xml --encoding latin-1
    load entity.xml --dtd names.dtd
    load lost-dtd.xml --ignore-dtd
    load dirty.xml --repair
    load many.xml --multi
    load bad.xml "pl*s.xml" --skip-bad
    load part.xml --db other
    docs db --format csv
    query db /
    export other
    check db
    """,
)

SCENARIOS["refusals"] = Scenario(
    FIRST,
    "small",
    """
    load bad.xml
    load absent.xml
    load latin.xml
    load entity.xml
    query absent //a
    query library.xml //a
    query db "//book["
    query db "nothing(1)"
    query db "$unbound"
    query db //books/title
    query db //book --doc absent.xml
    query db //book --format yaml
    sql db "DELETE FROM Element"
    sql db "SELECT FROM"
    export db
    remove db absent.xml
    insert db //book "<open>"
    delete db /library
    set db //book x --attribute 1st
    table db "count(//book)"
    quary db //book
    """,
    only_reads=True,
)

SCENARIOS["shards_reading"] = Scenario(
    FIRST,
    "shards",
    """
    docs db
    query db "//name | //qty"
    query db "count(//*)"
    table db //book id=@id "by[]=author"
    paths db --depth 2
    export db orders.xml
    check db
    """,
    on_released_store=True,
    only_reads=True,
)

SCENARIOS["shards_writing"] = Scenario(
    FIRST,
    "shards",
    """
    load places.xml library.xml --replace --db db
    remove db sellers.xml
    delete db //book
    query db "/*/*/@id"
    check db
    """,
    on_released_store=True,
)

SCENARIOS["large_reading"] = Scenario(
    FIRST,
    "large",
    """
    docs db --format csv
    paths db --format jsonl
    export db
    query db "//item[price > 500]"
    query db "//item[wood = 'ash']/name" --format jsonl --engine stream
    query db "sum(//attic/*) + count(//item[contains(name, '7 ')])"
    match db "//item[wood = 'oak']/price"
    table db //item
    sql db "SELECT path, count(*), max(value) FROM attributes GROUP BY 1"
    explain db "//item[name]/price"
    rewrite "/shop/stock/item[name]/price" --db db
    """,
    on_released_store=True,
    only_reads=True,
)

SCENARIOS["large_editing"] = Scenario(
    FIRST,
    "large",
    """
    insert db "//item[@id < 12000][wood = 'ash']" "<note>joiner</note>" --position first
    replace db "//item[@id < 12000][wood = 'elm']/tag" "<label/>"
    set db "//item[@id < 12000][wood = 'yew']" sold --attribute state
    delete db "//item[contains(wood, 'oa')]" --dry-run
    table db //item id=@id wood=wood --into woods
    export db
    check db
    remove db shop.xml
    """,
)

SCENARIOS["sequences_and_traps"] = Scenario(
    SECOND,
    "small",
    r"""
    query db "//book | //entry" --format nested
    query db "/*/*[1]" --doc "*s.xml"
    query db //order --format nested --pretty --limit 1
    query db "distinct-values(//book/tokenize(title, '\s+'))"
    query db "//book/string-length(title)" --format json --engine stream
    query db "(max(//m:on/xs:date(.)), avg(//year), string-join(//author, '|'), //qty/path())" --format jsonl
    query db "//book/replace(title, '(\w+) (\w+)', '$2 $1')"
    query db "//book[contains-text(title, 'DARK*')]/@id | doc('places.xml')//tag[@k eq 'fee']"
    query db "count(//book[title >= 'S'])"
    query db "//book[//year = 1969]/@id"
    query db "//book[author != 'Neil Gaiman']/@id"
    query db "for $b in //book return $b"
    values db //@id --limit 4
    values db "//f:sum[. != $v]" --raw-cells --format tsv --ns f=urn:feed --strict-ns --var v=1 --doc feed.xml
    values db //book/@shelf --format table --engine stream
    values db //year --output years.json
    serve db --port 0 --no-open --host 127.0.0.1 --time-limit 60
    """,
    only_reads=True,
)

SCENARIOS["typed_tables"] = Scenario(
    SECOND,
    "small",
    """
    table db //order --flatten
    table db //order --flatten --types --format jsonl --limit 1
    table db //entry --flatten --types --format json
    table db //order --flatten --type id=text --type total=real -o orders.parquet
    table db /map/place --pivot tag @k @v --types --output places.tsv
    table db //book "n=position()" "by=//publisher[@id = current()/@publisher]/name"
    table db //book title=title --type title=integer
    table db //order --flatten --types --into typed
    sql db "SELECT * FROM typed" --output typed.parquet
    normalize db --to linked.sqlite
    normalize db --to linked.sqlite
    normalize db --to sheets --format csv --raw-cells
    normalize db --to columns --format parquet
    export db --to out --cdata author --cdata title
    export db feed.xml --output again.xml
    """,
    on_released_store=True,
)

SEARCHES = """
    search db capek
    search db gaiman omen* -1969 --in //book --format jsonl
    search db '"left hand" OR dell' --limit 2 --format table
    search db co2 東京 --output hits.json
    search db 1 --in "//f:*[@key=$k]" --var k=a --ns f=urn:feed --strict-ns --doc feed.xml --engine stream --raw-cells
    query db "//*[contains-text(., 'dell')]/name()"
    check db
"""
SCENARIOS["searching_by_scan"] = Scenario(SECOND, "small", SEARCHES, only_reads=True)
SCENARIOS["searching_by_index"] = Scenario(SECOND, "indexed", SEARCHES, on_released_store=True, only_reads=True)

SCENARIOS["later_editing"] = Scenario(
    SECOND,
    "indexed",
    """
    table db //book id=@id --into ids
    rename db //book/year published --dry-run
    rename db "//*[@key = $k]/f:title" m:name --var k=a --ns f=urn:feed --strict-ns --doc feed.xml --engine sql --yes
    set db //book "concat(title, '!')" --expr --attribute shout --yes
    set db /library urn:dc --attribute xmlns:dc
    insert db //publisher "<city>Omens</city>" --yes
    replace db //note "<dc:note>dell</dc:note>" --yes
    delete db "//book[//year = 1]" --yes
    merge db news.xml --records //book --key @id --deleted //gone --dry-run
    merge db news.xml --records //book --key @id --deleted //gone --strip-space --drop title/@x --doc library.xml
    merge db news.xml --records "//book[@id != $v]" --key title --var v=b9 --ns f=urn:feed --strict-ns --engine stream
    merge db news.xml --records //book --key absent
    search db omens OR dell
    query db /
    check db
    index db --drop
    index db --drop
    """,
    on_released_store=True,
)

SCENARIOS["later_loading"] = Scenario(
    SECOND,
    None,
    """
    load html.xml --repair
    load cut.xml --recover
    load book.xml --xinclude
    load external.xml --external-entities
    load orders.xml --strip-space --drop ship/zip --drop @paid
    load feed.xml --dry-run
    load data --sync
    !copy part.xml data/new.xml
    !copy groups.xml data/a.xml
    !delete data/deep/b.xml
    load data --sync --dry-run
    load data --sync
    load data --sync
    merge db cut.xml latin.xml --records /r/i --key . --recover --repair --encoding latin-1 --multi --doc cut.xml
    merge db book.xml external.xml --records /b/p --key . --xinclude --external-entities --doc book.xml
    load entity.xml --dtd names.dtd
    merge db entity.xml --records /r[@kind] --key . --dtd names.dtd --dry-run
    merge db data --include "new*" --ignore-dtd --records /p --key .
    docs db --format jsonl
    query db /
    """,
)

SCENARIOS["splitting"] = Scenario(
    SECOND,
    "split",
    """
    docs db
    query db /library
    set db /library 1 --attribute seen
    delete db "//book[year < 1950]"
    export db library.xml
    load library.xml --split "/*/*" --split-size 300 --replace
    export db "library.xml#2"
    remove db library.xml
    load library.xml --db pieces --shards 2 --split book --split-size 200
    index pieces
    search pieces omens
    values pieces //@shelf
    export pieces library.xml
    """,
    on_released_store=True,
)

SCENARIOS["large_later"] = Scenario(
    SECOND,
    "large",
    """
    values db "//item/name | //item/wood"
    table db //item --flatten --pivot tag @k @v --types -o items.parquet
    query db "//item[wood = 'oak']" --format nested
    normalize db --to sheets --format csv
    index db
    merge db update.xml --records //item --key @id --deleted //sold
    rename db "//item[wood = 'teak']" antique
    search db "oak OR 5000 OR zymurgy"
    export db
    """,
)

SCENARIOS["corrected"] = Scenario(
    SECOND,
    None,
    """
    load many.xml --multi
    !copy fewer.xml many.xml
    load many.xml --multi --replace
    query db "count(/d)"
    load pairs.xml --db pairs
    table pairs //p --flatten --pivot 't[@k="a"]' @k @v
    query pairs "replace('AB-12 cd_E', '[\\s-_]', '')"
    load groups.xml --split i --split-size 1 --db groups
    delete groups "//g[not(title)]"
    export groups groups.xml
    merge pairs other-pairs.xml --records //t --key @k --key @v
    load oaks.xml --db oaks
    delete oaks "//i[contains(a, 'o')]"
    """,
)

UNTRIED_FLAGS = {"--scheduler"}
"""It needs a cluster. The ordinary suite has one."""
