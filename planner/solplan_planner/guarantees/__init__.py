"""Promises that take several plans to keep. docs/assurance.md describes them.

`constrained` meets `demands`, which are required goals and a bound on the risk, and `unconstrained` plans
without any. Both end with a `retreat`. `flight` checks a policy on the true distributions, and `corrections`
acts on what that shows. `bracket` bounds the true optimum, `cover` plans for a range of initial levels, and
`size` fits a policy into a number of bytes.
"""
