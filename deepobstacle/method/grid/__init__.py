"""Local capacity for d ≤ 3: splines on a graded grid, which make up what the network misses.

They are solved for once, after training, with numpy on the CPU and in the problem's units.
"""
