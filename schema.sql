-- An xmlrel store. The comments inside each statement are kept by SQLite, so `.schema` shows them.
-- docs/schema.md gives the reasons for this layout, and recipes.

PRAGMA application_id = 2020437106; -- "xmlr"

CREATE TABLE Document (
    -- One row a document, which is also its document node. Each document has its own stretch of one
    -- line of "order" numbers, so a range of numbers never needs docid beside it.
    docid INTEGER PRIMARY KEY AUTOINCREMENT, -- rises in load order
    name TEXT NOT NULL UNIQUE,
    "order" INTEGER NOT NULL UNIQUE,
    maxorder INTEGER NOT NULL,
    elements INTEGER NOT NULL, -- how many it holds
    source TEXT, -- the file it came from; NULL for bytes and streams
    doctype TEXT -- the DOCTYPE as it was written
);

CREATE TABLE Path (
    -- One row for each distinct root-to-node label path. Path 0 is that of the document nodes.
    pathid INTEGER PRIMARY KEY,
    pathexp TEXT NOT NULL, -- /a/b, /a/b/@id, /a/b/text(); two rows share one when their URIs differ
    parentid INTEGER, -- the path one step shorter
    kind TEXT NOT NULL, -- document, element, attribute, text, comment, processing-instruction, namespace
    name TEXT NOT NULL, -- the last step's name as written, with its prefix
    local TEXT NOT NULL, -- the same without the prefix
    uri TEXT NOT NULL, -- its namespace, or '' for none; for a declaration, the URI declared
    depth INTEGER NOT NULL,
    nodes INTEGER NOT NULL, -- how many nodes have this path
    parents INTEGER NOT NULL, -- elements and attributes: how many parents have at least one
    spilled INTEGER NOT NULL -- elements and attributes: how many have NULL in their value column
);

CREATE TABLE Element (
    -- Node d lies under element a when a."order" < d."order" AND d."order" <= a.maxorder.
    pathid INTEGER NOT NULL,
    "order" INTEGER NOT NULL, -- depth-first number, with gaps for inserts; unique in the store
    docid INTEGER NOT NULL,
    maxorder INTEGER NOT NULL, -- above every number in the subtree, below the next node's
    depth INTEGER NOT NULL, -- 0 for the root element
    parentorder INTEGER NOT NULL, -- the parent's "order"; for the root element, the document's
    parentmax INTEGER NOT NULL, -- the parent's maxorder
    gdorder INTEGER NOT NULL, -- (gdorder, "order") sorts a document's elements and attributes breadth-first
    value TEXT, -- a copy of the content when that is text alone, of at most 100 characters; else NULL
    PRIMARY KEY (pathid, "order")
) WITHOUT ROWID;

CREATE TABLE Attribute (
    -- The columns are Element's. An attribute is numbered after its element and before that one's content.
    pathid INTEGER NOT NULL,
    "order" INTEGER NOT NULL,
    docid INTEGER NOT NULL,
    maxorder INTEGER NOT NULL, -- equal to "order"
    depth INTEGER NOT NULL,
    parentorder INTEGER NOT NULL,
    parentmax INTEGER NOT NULL,
    gdorder INTEGER NOT NULL,
    value TEXT, -- a copy of the value when it has at most 100 characters; else NULL
    PRIMARY KEY (pathid, "order")
) WITHOUT ROWID;

CREATE TABLE Value (
    -- All text: text nodes, comments, processing instructions, namespace declarations, and attribute
    -- values, which have their attribute's "order". Path.kind tells them apart.
    "order" INTEGER PRIMARY KEY,
    docid INTEGER NOT NULL,
    pathid INTEGER NOT NULL,
    value TEXT NOT NULL
);

CREATE TABLE IdAttribute (
    -- The attributes that a document's DTD declares as ID, by their names as written.
    docid INTEGER NOT NULL,
    element TEXT NOT NULL,
    attribute TEXT NOT NULL,
    PRIMARY KEY (docid, element, attribute)
) WITHOUT ROWID;

CREATE TABLE Stamp (
    -- One row of random numbers, by which readers notice changes.
    contents INTEGER NOT NULL, -- new after every change: cached plans are then stale
    numbering INTEGER NOT NULL -- new after an edit or a removal: nodes held in programs are then stale
);

CREATE TABLE xmlrel_fingerprint (
    -- What a document was loaded from, by which a sync knows that it need not be loaded again.
    docid INTEGER PRIMARY KEY,
    options TEXT NOT NULL, -- a digest of the options that shaped it
    status TEXT, -- its file's size, times and inode; NULL if those were too fresh to be trusted
    file_digest TEXT, -- of that file, which may be an archive
    file_documents INTEGER NOT NULL, -- how many documents that file gave
    include TEXT NOT NULL, -- the patterns that chose them, as JSON
    digest TEXT, -- of the file or the archive's member that held the document
    documents INTEGER NOT NULL, -- how many documents that gave
    dependencies INTEGER, -- the row of xmlrel_dependency that lists the other files it needed
    edited INTEGER NOT NULL -- 1 once the document has been changed in the store
);

CREATE TABLE xmlrel_dependency (
    -- Each distinct set of DTDs and included files, which many documents may share.
    id INTEGER PRIMARY KEY,
    files TEXT NOT NULL UNIQUE -- JSON: each path with its digest, or null where the file was sought in vain
);

CREATE TABLE xmlrel_piece (
    -- The documents NAME#1, NAME#2 and so on, into which a load with --split cut the document NAME.
    docid INTEGER PRIMARY KEY,
    continued INTEGER NOT NULL, -- how many elements, from the root down, began in an earlier piece; 0 in the first
    unfinished INTEGER NOT NULL -- how many go on in the next piece; 0 in the last
);

CREATE TABLE xmlrel_made_table (
    -- The tables that were made with --into.
    name TEXT PRIMARY KEY COLLATE NOCASE,
    contents INTEGER -- Stamp.contents when it was made, if known; with any other, the table may be out of date
) WITHOUT ROWID;

CREATE TABLE alembic_version (
    -- The format's revision.
    version_num VARCHAR(32) NOT NULL,
    CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);

-- To use element_value, a query has to repeat both its expression and its condition.
CREATE UNIQUE INDEX element_order ON Element ("order");
CREATE INDEX element_value ON Element (pathid, substr(value, 1, 32)) WHERE value IS NOT '';
CREATE INDEX attribute_value ON Attribute (pathid, value);
CREATE INDEX path_parent ON Path (parentid);
CREATE INDEX document_source ON Document (source);

CREATE VIEW elements AS
    -- Each element with its name, its path and all the text in it. id is "order".
    SELECT e."order" AS id, e.parentorder AS parent, e.maxorder AS last, e.depth, p.name, p.pathexp AS path,
        coalesce(e.value, (
            SELECT group_concat(value, '') FROM (
                SELECT v.value FROM Value v CROSS JOIN Path t USING (pathid)
                WHERE v."order" BETWEEN e."order" AND e.maxorder AND t.kind = 'text' ORDER BY v."order"
            )
        ), '') AS value,
        (SELECT name FROM Document WHERE docid = e.docid) AS document
    FROM Path p JOIN Element e USING (pathid);

CREATE VIEW attributes AS
    -- Each attribute; parent is the id of its element.
    SELECT a."order" AS id, a.parentorder AS parent, a.maxorder AS last, a.depth, p.name, p.pathexp AS path,
        coalesce(a.value, (SELECT value FROM Value WHERE "order" = a."order")) AS value,
        (SELECT name FROM Document WHERE docid = a.docid) AS document
    FROM Path p JOIN Attribute a USING (pathid);

CREATE VIEW texts AS
    -- Each text node, comment and processing instruction.
    SELECT v."order" AS id,
        coalesce(
            (SELECT max("order") FROM Element WHERE pathid = p.parentid AND "order" < v."order"),
            (SELECT "order" FROM Document WHERE docid = v.docid)
        ) AS parent,
        v."order" AS last, p.depth, p.name, p.pathexp AS path, v.value,
        (SELECT name FROM Document WHERE docid = v.docid) AS document, p.kind
    FROM Value v CROSS JOIN Path p USING (pathid)
    WHERE p.kind IN ('text', 'comment', 'processing-instruction');

CREATE VIEW nodes AS
    -- The three views above as one.
    SELECT *, 'element' AS kind FROM elements
    UNION ALL SELECT *, 'attribute' FROM attributes
    UNION ALL SELECT * FROM texts;

CREATE VIEW namespaces AS
    -- The prefixes that the documents declare. The default namespace has the prefix ''.
    SELECT DISTINCT name AS prefix, uri FROM Path WHERE kind = 'namespace' AND uri <> '';

INSERT INTO Path VALUES (0, '/', NULL, 'document', '', '', '', -1, 0, 0, 0);
INSERT INTO Stamp VALUES (0, 0);
INSERT INTO alembic_version VALUES ('0002');
