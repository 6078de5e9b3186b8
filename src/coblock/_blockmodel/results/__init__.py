"""From the finest communities to the reported level, and to the fields of a `BlockFit`."""
