"""What users ask for: the optimal time, and the curves around it."""
