"""How it is solved: networks, admissible fields, functionals and samplers."""
