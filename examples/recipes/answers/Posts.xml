<?xml version="1.0" encoding="utf-8"?>
<posts>
  <row Id="1" PostTypeId="1" AcceptedAnswerId="3" CreationDate="2023-11-02T08:15:00.120" Score="12" OwnerUserId="1" Title="Why is my sourdough flat?" Tags="|bread|yeast|" Body="&lt;p&gt;It spreads out instead of rising.&lt;/p&gt;" />
  <row Id="2" PostTypeId="2" ParentId="1" CreationDate="2023-11-02T09:40:10.000" Score="-1" Body="&lt;p&gt;Use less water.&lt;/p&gt;" />
  <row Id="3" PostTypeId="2" ParentId="1" CreationDate="2023-11-03T17:05:42.500" Score="20" OwnerUserId="2" Body="&lt;p&gt;The starter is too young.&lt;/p&gt;" />
  <row Id="4" PostTypeId="1" CreationDate="2024-02-10T12:00:00.000" Score="3" OwnerUserId="2" Title="Can rye bread be frozen?" Tags="|bread|storage|" Body="&lt;p&gt;I baked too much.&lt;/p&gt;" />
</posts>
