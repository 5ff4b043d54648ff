shape: ball
radius: 2
