"""Studies: each binds cases to an analysis, evaluates them, and makes something of the values."""
