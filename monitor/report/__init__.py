"""One person's recordings as a page."""
