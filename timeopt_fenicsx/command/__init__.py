"""Case files, and their runs into a folder."""
