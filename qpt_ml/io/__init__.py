"""Reading and writing files. Every file is treated as data."""
