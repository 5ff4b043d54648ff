# Water soaks into a bank and drains again, once in each unit of time. For long durations.
d: 1
domain: {shape: box, lower: 0, upper: 1}
duration: 1
diffusion: 0.3
force: -1
obstacle: 0
boundary: {left: 0.3*(1 - cos(2*pi*t)), right: 0}
