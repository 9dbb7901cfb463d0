"""Finding a policy for a goal that is many steps away, where no bound gives direction.

A classical planner is allowed to choose the outcome of every action, and finds a plan. The outcomes that the
plan did not choose are its leaks. Each leak gets a plan in turn, the likeliest first, which leads back to an
earlier plan if it can. The exact backups then find the best policy among the states of all those plans.

| module | holds |
| --- | --- |
| `finder` | the entry point |
| `attempts` | the style of each attempt, and when to give up |
| `attempt` | one plan, its repairs and their exact solution |
| `plans` | the plans so far, and their leaks |
| `exact`, `arrivals` | solving a set of states, and the levels to solve it at |
| `best_first` | the classical planner |
| `relaxation`, `operators` | its heuristic |
| `costs`, `determinisation` | what it takes each outcome to cost |
"""
