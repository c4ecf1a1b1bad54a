<?xml version="1.0" encoding="UTF-8"?>
<TEI xmlns="http://www.tei-c.org/ns/1.0">
  <teiHeader>
    <fileDesc>
      <titleStmt><title>The Mill</title></titleStmt>
      <publicationStmt><p>An example.</p></publicationStmt>
      <sourceDesc><p>Made up.</p></sourceDesc>
    </fileDesc>
  </teiHeader>
  <text>
    <body>
      <div type="scene" n="1">
        <sp who="#miller"><l>The wheel stands still; the river sleeps.</l></sp>
      </div>
    </body>
  </text>
</TEI>
