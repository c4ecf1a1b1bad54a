-- Format 0001. Stores of this format exist, so this file never changes; schema.sql has the comments.
PRAGMA application_id = 2020437106;
CREATE TABLE Document (
    docid INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT NOT NULL UNIQUE,
    "order" INTEGER NOT NULL UNIQUE,
    maxorder INTEGER NOT NULL,
    elements INTEGER NOT NULL,
    source TEXT,
    doctype TEXT
);
CREATE TABLE Path (
    pathid INTEGER PRIMARY KEY,
    pathexp TEXT NOT NULL,
    parentid INTEGER,
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    local TEXT NOT NULL,
    uri TEXT NOT NULL,
    depth INTEGER NOT NULL,
    nodes INTEGER NOT NULL,
    parents INTEGER NOT NULL,
    spilled INTEGER NOT NULL
);
CREATE TABLE Element (
    pathid INTEGER NOT NULL,
    "order" INTEGER NOT NULL,
    docid INTEGER NOT NULL,
    maxorder INTEGER NOT NULL,
    depth INTEGER NOT NULL,
    parentorder INTEGER NOT NULL,
    parentmax INTEGER NOT NULL,
    gdorder INTEGER NOT NULL,
    value TEXT,
    PRIMARY KEY (pathid, "order")
) WITHOUT ROWID;
CREATE TABLE Attribute (
    pathid INTEGER NOT NULL,
    "order" INTEGER NOT NULL,
    docid INTEGER NOT NULL,
    maxorder INTEGER NOT NULL,
    depth INTEGER NOT NULL,
    parentorder INTEGER NOT NULL,
    parentmax INTEGER NOT NULL,
    gdorder INTEGER NOT NULL,
    value TEXT,
    PRIMARY KEY (pathid, "order")
) WITHOUT ROWID;
CREATE TABLE Value (
    "order" INTEGER PRIMARY KEY,
    docid INTEGER NOT NULL,
    pathid INTEGER NOT NULL,
    value TEXT NOT NULL
);
CREATE TABLE IdAttribute (
    docid INTEGER NOT NULL,
    element TEXT NOT NULL,
    attribute TEXT NOT NULL,
    PRIMARY KEY (docid, element, attribute)
) WITHOUT ROWID;
CREATE TABLE Stamp (
    contents INTEGER NOT NULL,
    numbering INTEGER NOT NULL
);
CREATE UNIQUE INDEX element_order ON Element ("order");
CREATE INDEX element_value ON Element (pathid, substr(value, 1, 32)) WHERE value IS NOT '';
CREATE INDEX attribute_value ON Attribute (pathid, value);
CREATE INDEX path_parent ON Path (parentid);
CREATE INDEX document_source ON Document (source);
CREATE VIEW elements AS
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
    SELECT a."order" AS id, a.parentorder AS parent, a.maxorder AS last, a.depth, p.name, p.pathexp AS path,
        coalesce(a.value, (SELECT value FROM Value WHERE "order" = a."order")) AS value,
        (SELECT name FROM Document WHERE docid = a.docid) AS document
    FROM Path p JOIN Attribute a USING (pathid);
CREATE VIEW texts AS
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
    SELECT *, 'element' AS kind FROM elements
    UNION ALL SELECT *, 'attribute' FROM attributes
    UNION ALL SELECT * FROM texts;
CREATE VIEW namespaces AS
    SELECT DISTINCT name AS prefix, uri FROM Path WHERE kind = 'namespace' AND uri <> '';
INSERT INTO Path VALUES (0, '/', NULL, 'document', '', '', '', -1, 0, 0, 0);
INSERT INTO Stamp VALUES (0, 0);
