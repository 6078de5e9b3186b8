"""What is measured before any community is known, mostly on a panel of nodes."""
