"""Limits on input, far above real use, so that a refusal is quick."""

DIMENSION = 256
FILE_BYTES = 1_000_000
YAML_VALUES = 100_000  # counted with aliases expanded
NESTING = 50  # in a formula and in YAML
FORMULA_CHARACTERS = 20_000
DEFINITIONS = 500
VECTOR_LENGTH = 4096
OPERATIONS = 200_000  # numbers that a problem's formulas compute for each point
PARTS = 64  # of a boundary
COMPARISONS = 128  # in all their conditions
POLYGON_VERTICES = 1000
TABLE_BYTES = 2_000_000_000
TABLE_ARITY = 3
DATA_BYTES = 400_000_000  # of a table of data; TABLE_BYTES is for the points of `predict`
DATA_VALUES = 20_000_000
DATA_ROWS = 5_000_000
