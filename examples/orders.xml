<?xml version="1.0" encoding="UTF-8"?>
<orders>
  <order id="1" paid="true">
    <placed>2024-01-02</placed>
    <total currency="EUR">41.50</total>
    <ship><city>Brno</city><zip>60200</zip></ship>
    <line sku="A7"><qty>2</qty></line>
    <line sku="B2"><qty>10</qty><gift>true</gift></line>
  </order>
  <order id="2" paid="false">
    <placed>2024-02-11</placed>
    <total currency="USD">9.00</total>
    <ship><city>Boston</city><zip>02134</zip></ship>
    <line sku="A7"><qty>1</qty></line>
  </order>
</orders>
