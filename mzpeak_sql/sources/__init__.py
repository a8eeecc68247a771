"""Other formats, read as Thin Waist batches for the writer."""
