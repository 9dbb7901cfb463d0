"""From a search's nodes to a policy that answers at every level."""
