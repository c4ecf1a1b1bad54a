<?xml version="1.0" encoding="UTF-8"?>
<TEI xmlns="http://www.tei-c.org/ns/1.0">
  <teiHeader>
    <fileDesc>
      <titleStmt><title>The Ferry</title></titleStmt>
      <publicationStmt><p>An example.</p></publicationStmt>
      <sourceDesc><p>Made up.</p></sourceDesc>
    </fileDesc>
  </teiHeader>
  <text>
    <body>
      <div type="scene" n="1">
        <sp who="#ferryman"><l>The river is <hi>high</hi> tonight.</l><l>No one crosses.</l></sp>
        <sp who="#traveller"><l>Then I shall wait for the moon.</l></sp>
        <sp who="#ferryman"><l>Wait, then.</l></sp>
      </div>
    </body>
  </text>
</TEI>
