"""The names of the domains' shapes, and the keys that each takes."""

# shape: (required keys, optional keys)
SHAPES = {
    "ball": (("radius",), ("center",)),
    "box": (("lower", "upper"), ()),
    "polygon": (("vertices",), ("holes",)),
    "slit": ((), ()),
    "implicit": (("inside", "lower", "upper"), ()),
}
OTHER_NAMES = {
    **dict.fromkeys(("disk", "disc", "circle", "sphere"), "ball"),
    **dict.fromkeys(("interval", "rectangle", "square", "cube"), "box"),
}


def shape_named(name: str) -> str | None:
    shape = OTHER_NAMES.get(name.lower(), name.lower())
    return shape if shape in SHAPES else None
