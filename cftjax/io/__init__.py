"""The boundary: configs, tables, units and result files."""
