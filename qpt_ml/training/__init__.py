"""One run: build, fit, test, write the run folder."""
