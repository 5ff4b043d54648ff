mixture: true
adaptive: true
