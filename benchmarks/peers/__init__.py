"""Other libraries, each behind the same small interface."""
