"""From files, tables and graphs to a network: `sources` picks a format, `assembly` joins up."""
