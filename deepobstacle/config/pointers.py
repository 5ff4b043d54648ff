"""What to say about a key that is not known."""

from collections.abc import Collection
from difflib import get_close_matches

PROBLEM_KEYS = (
    *("d", "domain", "define", "tables"),
    *("obstacle", "upper_obstacle", "force", "boundary", "exact"),
    *("diffusion", "velocity", "reaction", "duration", "initial"),
    *("process", "rate", "maturity", "payoff", "exercise"),
)
# What other tools and books call a thing, and where it goes here.
_POINTERS = {
    "f rhs source load forcing source_term right_hand_side": "The load f in -Δu = f is 'force'.",
    "dirichlet bc bcs boundary_condition boundary_conditions boundary_value boundary_values "
    "boundary_data": "Boundary values go under 'boundary'.",
    "psi phi lower_obstacle obstacle_lower lower_bound floor": "A lower obstacle is 'obstacle'.",
    "obstacle_upper upper_bound ceiling": "An upper obstacle is 'upper_obstacle'.",
    "g": "A lower obstacle is 'obstacle', and boundary values go under 'boundary'.",
    "dim dimension dimensions ndim": "The dimension is 'd'.",
    "solution exact_solution u_exact": "A known solution is 'exact'.",
    "parameters params constants variables": "Named numbers and formulas go under 'define'.",
    "geometry mesh region": "The region is 'domain'.",
    "strike": "A strike is part of the formula under 'payoff', such as max(x - 100, 0).",
    "expiry expiration tenor": "The last time to stop is 'maturity'.",
    "table data": "Data goes under 'tables'.",
    "a k coefficient coefficients coeff diffusivity conductivity permeability kappa": (
        "The coefficient A in -div(A∇u) is 'diffusion'."
    ),
    "advection convection wind": "The b in b·∇u is 'velocity'.",
    "c decay absorption": "The c in c·u is 'reaction'.",
    "t time t_end t_final tmax end_time final_time horizon": "The span of time is 'duration'.",
    "u0 u_0 ic initial_condition initial_value initial_values": "u at t = 0 is 'initial'.",
    "neumann robin flux natural transfer signorini": (
        "A flux belongs to a part of 'boundary', as in 'boundary: {left: 0, rest: {flux: 0}}'. "
        "Such a part may also have a transfer and an obstacle."
    ),
}


def hint(key: str, known: Collection[str]) -> str:
    """`known` has the dotted names of all keys, and of the groups that hold them."""
    word = key.lower().replace("-", "_").replace(" ", "_")[:100]
    groups = {name.rpartition(".")[0] for name in known}
    parent = next((name for name in _parents(key) if name in groups), "")
    listed = f"A problem's keys are {', '.join(PROBLEM_KEYS)}; `train --cfg job` shows the rest."
    if not parent:
        for words, pointer in _POINTERS.items():
            if word.partition(".")[0] in words.split():
                return f"{pointer} {listed}"
    prefix = f"{parent}." if parent else ""
    # Compared without the common prefix, which would make any two keys look alike.
    names = [name.removeprefix(prefix) for name in known if name.startswith(prefix)]
    word = word[len(prefix) :]
    endings = [name for name in names if name.endswith(f".{word}")]
    if nearest := endings or get_close_matches(word, names, n=1, cutoff=0.7):
        return f"Did you mean '{prefix}{nearest[0]}'?" + ("" if parent else f" {listed}")
    if parent == "obstacle":
        return "Give a formula, as in 'obstacle: 1 - r^2'. A table's keys go under 'tables'."
    return f"The keys of {parent} are {', '.join(names)}." if parent else listed


def _parents(key: str) -> list[str]:
    parts = key.split(".", 3)
    return [".".join(parts[:count]) for count in range(len(parts) - 1, 0, -1)]
