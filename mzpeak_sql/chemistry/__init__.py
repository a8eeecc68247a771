"""Formulas and adducts. sql/macros/chemistry.sql has the same rules, and a test checks that they agree."""
