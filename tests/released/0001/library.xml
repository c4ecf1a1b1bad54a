<?xml version="1.0" encoding="UTF-8"?>
<library>
  <!-- Each book names its publisher by id. -->
  <publisher id="p1"><name>Ace Books</name></publisher>
  <publisher id="p2"><name>Gollancz</name></publisher>
  <publisher id="p3"><name>Aventinum</name></publisher>
  <book id="b1" publisher="p1" shelf="007">
    <title>The Left Hand of Darkness</title>
    <author>Ursula K. Le Guin</author>
    <year>1969</year>
    <note>Set on the planet <place>Gethen</place>.</note>
  </book>
  <book id="b2" publisher="p2" shelf="012">
    <title>Good Omens</title>
    <author>Terry Pratchett</author>
    <author>Neil Gaiman</author>
    <year>1990</year>
  </book>
  <book id="b3" publisher="p3">
    <title xml:lang="cs">R.U.R.</title>
    <author>Karel Čapek</author>
    <year>1921</year>
  </book>
  
<book id="b5" shelf="099"><title>Solaris</title><year>1961</year></book></library>
