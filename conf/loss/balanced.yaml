# J with weights that make its units agree, minimised through its logarithm.
functional: J
balanced: true
log: true
