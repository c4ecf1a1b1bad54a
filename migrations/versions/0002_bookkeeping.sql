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

-- The first format kept no list of these tables, but always quoted their names in this way.
INSERT INTO xmlrel_made_table SELECT name, NULL FROM sqlite_schema
WHERE type = 'table' AND sql GLOB 'CREATE TABLE "*" ("*" [TNIR]*[TCRL])' AND sql NOT GLOB '*" * PRIMARY KEY*';
