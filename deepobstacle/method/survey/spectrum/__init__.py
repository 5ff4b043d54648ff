"""Lower bounds and estimates of the least eigenvalues of the operator's symmetric part,

a(e, e) = ‖∇e‖²_A + (c̃·e, e) + (τ̃·e, e)_Γ,     c̃ = c − ½ div b,     τ̃ = transfer + ½ b·n.
"""
