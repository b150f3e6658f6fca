"""The status page: its files, and the data that only it reads."""
