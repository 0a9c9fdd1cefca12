"""The kinds of text table, each made into measurements."""
