"""Parts of the boundary: values, fluxes, and obstacles of their own."""
