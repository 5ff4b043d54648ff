"""Networks, with their derivatives in space in closed form."""
