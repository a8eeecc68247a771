"""Formulas and adducts. sql/macros/chemistry.sql has the same rules in SQL, and a test checks that they
agree.
"""
