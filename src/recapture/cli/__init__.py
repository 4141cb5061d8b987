"""The `recapture` command: parses arguments, calls the library, prints."""
