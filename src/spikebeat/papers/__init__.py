"""The five papers, each built as it describes. docs/papers.md lists what had to be chosen."""
