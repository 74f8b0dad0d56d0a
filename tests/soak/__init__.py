"""A long run of mixed load and upkeep against a two-worker port. See docs/robustness.md."""
