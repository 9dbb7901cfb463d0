"""Policies for missions that are mostly about which goals to visit, and in what order.

1. `network` finds the places in a task, and `visits` what can be done at each. Both use mean amounts.
2. `annealing` searches for a good order of visits, and `skipping` improves it for uncertain amounts.
3. `corridor` builds the small graph of real states that the order allows, which is then solved.

Only the last step must be right. The first two may misjudge a task, and then the policy is merely poor.
"""
