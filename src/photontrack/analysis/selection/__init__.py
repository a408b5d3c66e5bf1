"""Which motion the data show, and how sure that is."""
