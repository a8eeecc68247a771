"""One folder or file for each format that is read or written. registry.py lists them."""
