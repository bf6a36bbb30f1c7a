"""Recording: live packets to .spc files."""
