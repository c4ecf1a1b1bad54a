<?xml version="1.0" encoding="utf-8"?>
<!-- Made-up records in the shape of PubMed. -->
<PubmedArticleSet>
  <PubmedArticle>
    <MedlineCitation Status="MEDLINE">
      <PMID Version="1">101</PMID>
      <Article>
        <Journal><JournalIssue><PubDate><Year>2021</Year></PubDate></JournalIssue></Journal>
        <ArticleTitle>CO<sub>2</sub> uptake in old oaks</ArticleTitle>
      </Article>
      <MeshHeadingList>
        <MeshHeading><DescriptorName>Trees</DescriptorName></MeshHeading>
        <MeshHeading><DescriptorName>Photosynthesis</DescriptorName></MeshHeading>
      </MeshHeadingList>
    </MedlineCitation>
  </PubmedArticle>
  <PubmedArticle>
    <MedlineCitation Status="MEDLINE">
      <PMID Version="1">102</PMID>
      <Article>
        <Journal><JournalIssue><PubDate><Year>2022</Year></PubDate></JournalIssue></Journal>
        <ArticleTitle>Sleep in hedgehogs</ArticleTitle>
      </Article>
      <MeshHeadingList>
        <MeshHeading><DescriptorName>Sleep</DescriptorName></MeshHeading>
      </MeshHeadingList>
    </MedlineCitation>
  </PubmedArticle>
  <PubmedArticle>
    <MedlineCitation Status="MEDLINE">
      <PMID Version="1">103</PMID>
      <Article>
        <Journal><JournalIssue><PubDate><Year>2022</Year></PubDate></JournalIssue></Journal>
        <ArticleTitle>A duplicate record</ArticleTitle>
      </Article>
      <MeshHeadingList>
        <MeshHeading><DescriptorName>Sleep</DescriptorName></MeshHeading>
      </MeshHeadingList>
    </MedlineCitation>
  </PubmedArticle>
</PubmedArticleSet>
