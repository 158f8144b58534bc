"""Measurements behind the book's "Benchmarks" page. Run them with ``make bench``."""
