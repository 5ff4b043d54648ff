defaults:
  - override /obstacle: paraboloid

shape: box
lower: -1
upper: 1
