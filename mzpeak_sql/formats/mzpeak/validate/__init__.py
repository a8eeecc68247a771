"""`validate`: the rules of the format, checked on anyone's archive."""
