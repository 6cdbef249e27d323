"""The five papers, each built as it describes. docs/reference/papers.md lists what had to be chosen."""
