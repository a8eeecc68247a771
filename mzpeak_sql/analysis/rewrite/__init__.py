"""Rewriting ordinary SQL so that a condition on m/z reads only its windows."""
