"""Benchmarks. Every time is set beside a peer's or a baseline's from the same run, and answers are compared first."""
