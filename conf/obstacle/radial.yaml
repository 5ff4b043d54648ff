# The paper's first example, with its exact solution. r0 is the radius of the contact set.
r0: 0.9
