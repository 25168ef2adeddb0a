"""From a request to a design: the plan, the solver's run, and studies of several designs."""
