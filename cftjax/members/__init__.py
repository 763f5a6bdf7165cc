"""The mechanics of whole members, built from sections and code rules."""
