mixture: false
adaptive: false
