"""Other ways to solve the same discrete problem, in serial, to measure the package against."""
