"""Target lists as people keep them: from headers and cells to m/z, time and mobility limits."""
