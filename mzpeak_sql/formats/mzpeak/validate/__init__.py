"""`validate`: the rules of the format, checked on anyone's archive. findings.py lists them."""
