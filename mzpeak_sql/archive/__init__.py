"""From bytes to one description of an archive. Differences between writers end here."""
