"""Changes to the tables. Each runs inside a transaction, and leaves the counts in Path true."""
