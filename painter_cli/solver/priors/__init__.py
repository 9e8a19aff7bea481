"""The priors. Each is a split t = A x of the ADMM, held as one array a = t + u of the copy and its scaled multiplier.

With prox the proximal map of the prior's cost, one step is

    t = prox(a);   a += relaxation (A x - t);   t' = prox(a);   pull += share A^T (2 t' - a)

where `share` is the prior's part of step IV's penalty eta. To add a prior, subclass `Prior`, and give it a line in
`painter_cli.solver.weights.make_priors` and a weight in the config.
"""
