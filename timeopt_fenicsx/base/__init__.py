"""What every other package may use: checks, options, MPI helpers and the installed releases."""
