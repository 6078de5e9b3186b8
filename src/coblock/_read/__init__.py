"""From files, tables and graphs to a network: `inputs` picks a reader, and `assembly` joins up."""
