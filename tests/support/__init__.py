"""What the tests share: oracles, generators of documents and queries, and ways to run processes."""
