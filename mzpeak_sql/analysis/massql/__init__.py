"""MassQL: its text is parsed, checked, and compiled to SQL that calls a few functions on peaks."""
