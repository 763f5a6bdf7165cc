"""The encodings of users' text files."""
