"""Each module has `COMMANDS`, by their words, and imports the library only when one runs, to keep --help quick."""
