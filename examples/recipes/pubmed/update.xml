<?xml version="1.0" encoding="utf-8"?>
<!-- Made-up records in the shape of PubMed. -->
<PubmedArticleSet>
  <PubmedArticle>
    <MedlineCitation Status="MEDLINE">
      <PMID Version="1">102</PMID>
      <Article>
        <Journal><JournalIssue><PubDate><Year>2022</Year></PubDate></JournalIssue></Journal>
        <ArticleTitle>Winter sleep in hedgehogs</ArticleTitle>
      </Article>
      <MeshHeadingList>
        <MeshHeading><DescriptorName>Sleep</DescriptorName></MeshHeading>
        <MeshHeading><DescriptorName>Hibernation</DescriptorName></MeshHeading>
      </MeshHeadingList>
    </MedlineCitation>
  </PubmedArticle>
  <PubmedArticle>
    <MedlineCitation Status="MEDLINE">
      <PMID Version="1">104</PMID>
      <Article>
        <Journal><JournalIssue><PubDate><Year>2024</Year></PubDate></JournalIssue></Journal>
        <ArticleTitle>Roots of <i>Quercus robur</i></ArticleTitle>
      </Article>
      <MeshHeadingList>
        <MeshHeading><DescriptorName>Trees</DescriptorName></MeshHeading>
      </MeshHeadingList>
    </MedlineCitation>
  </PubmedArticle>
  <DeleteCitation><PMID Version="1">103</PMID></DeleteCitation>
</PubmedArticleSet>
