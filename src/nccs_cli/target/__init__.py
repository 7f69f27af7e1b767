"""Target regions, their parser, and whether a measurement falls in one."""
