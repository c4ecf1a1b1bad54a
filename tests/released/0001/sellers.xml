<?xml version="1.0" encoding="UTF-8"?>
<market>
  <seller><name>dell</name><item id="laptop"/><seller><name>outlet</name><item id="cable"/></seller></seller>
  <item id="monitor"><offer><seller><name>dell</name></seller></offer></item>
</market>
