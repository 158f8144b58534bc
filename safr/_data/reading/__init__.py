"""From files as people keep them to a ``CatchAtAge``: bytes, then a grid of cells, then records."""
