"""Up to how many states a dense matrix is used. Each limit is one decision, named here once.

A measured crossover between two algorithms for one result is no such decision, and stays with them.
"""

# Dense eigenvalues and loops cost little beside any design, so even a mere cross-check may use them.
CHEAP_STATES = 200

# Dense eigenvalues take well under a second. Beyond, a sparse iteration answers the same question.
DENSE_STATES = 700

# A matrix that a design forms and decomposes only once, such as the exact hold, takes about a second.
ONE_OFF_STATES = 1000

# Poles that a user is shown, and for which no sparse method stands in, are worth a few seconds.
REPORTED_POLES_STATES = 1500

# A larger plant is exported as sparse matrices, where the format allows. Dense ones suit more programs.
DENSE_EXPORT_STATES = 2000
