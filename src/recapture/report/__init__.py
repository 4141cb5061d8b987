"""Tables, figures and HTML pages. Nothing is estimated here."""
