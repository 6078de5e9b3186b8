"""The primitives, written once against the array API. A back end replaces what it does faster."""
