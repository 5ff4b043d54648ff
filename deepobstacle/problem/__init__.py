"""What is solved: domains, formulas, obstacles and problem files."""
