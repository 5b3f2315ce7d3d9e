"""A file for each command. Here options become typed values, and nothing below sees a question."""
