"""From tables and MARK's files to `Histories`, and back."""
