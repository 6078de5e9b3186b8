"""The format on disk. Groups and names go in and come out; it knows no Network."""
