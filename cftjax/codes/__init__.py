"""Design rules, one small function per clause."""
