mixture: true
adaptive: false
