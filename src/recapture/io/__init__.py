"""Files to data objects and back. All guessing about files lives here."""
