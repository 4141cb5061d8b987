"""The browser app: forms that become command lines, and the pages that those commands write."""
